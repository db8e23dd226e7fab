import re
from dataclasses import replace

import numpy as np
import pytest
from helpers import browser_page, wavy_prices
from playwright.sync_api import expect

from baselines.reports.page import save_page, thresholds_met
from baselines.reports.scores import label_of
from baselines.scoring.play import play
from baselines.studies.benchmark import benchmark
from baselines.support.formats import money
from battery_env import CHARGE, DISCHARGE, Scenario, load_prices
from battery_env.prices.days import Origin
from policies import KSearch

pytestmark = pytest.mark.slow
NAME = '</script><img src=x onerror="console.error(1)"> $data'


@pytest.fixture(scope="module")
def result():
    days = replace(load_prices(wavy_prices(60)), origin=Origin(NAME))
    return benchmark(Scenario(prices=days, split="test"), ["ksearch+shield", "random"], steps=0)


@pytest.fixture(scope="module")
def report(result, tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / "report.html"
    save_page(result, path, day=3)
    return path.as_uri()


@pytest.fixture(scope="module")
def new_page():
    """Opens a page of this width. The browser starts only once."""
    with browser_page(1200) as first:
        browser = first.context.browser
        yield lambda width: browser.new_page(viewport={"width": width, "height": 800}, offline=True)


@pytest.fixture(params=[1200, 375], ids=["desktop", "phone"])
def page(request, report, new_page):
    with new_page(request.param) as page:
        complaints, requests = [], []
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", complaints.append)
        page.on("request", lambda each: requests.append(each.url))
        page.goto(report)
        yield page
    assert complaints == []
    assert requests == [report]


def test_the_explorer_follows_its_controls(page, result):
    by_name = {
        label_of(each, result.policies.get(each.name)): each.settled_episodes
        for each in result.evaluations
    }
    page.select_option("#policy", "ksearch+shield (tuned)")
    expect(page.locator("#explorer path.buy")).to_have_attribute("d", re.compile("M"))
    pictures = {page.inner_html("#explorer")}
    for act, name, day in [
        (lambda: page.click("#later"), "ksearch+shield (tuned)", 4),
        (lambda: page.select_option("#policy", "oracle"), "oracle", 4),
        (lambda: page.select_option("#day", index=0), "oracle", 0),
    ]:
        act()
        expect(page.locator("#outcome")).to_contain_text(
            f"{name} settles {money(by_name[name].settled_profits[day])}"
        )
        expect(page.locator("#explorer .charge")).to_have_count(
            int((by_name[name].actions[day] == CHARGE).sum())
        )
        pictures.add(page.inner_html("#explorer"))
    assert len(pictures) == 4
    expect(page.locator("#earlier")).to_be_disabled()
    expect(page.locator("header p")).to_contain_text(NAME)
    for each in (
        "#scores tbody tr",
        "#scatter circle",
        "#heat svg",
        "#cumulative :is(.soc, .other)",
    ):
        expect(page.locator(each)).to_have_count(3)
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_it_opens_on_the_best_policy_frames_a_window_and_adds_up_by_month(
    synthetic, tmp_path, new_page
):
    test = synthetic.replace(split="test", band_at="17:00-20:00")
    result = benchmark(test, ["ksearch-paper+shield", "mpc"], steps=1)
    save_page(result, tmp_path / "report.html")
    with new_page(1200) as page:
        page.goto((tmp_path / "report.html").as_uri())
        expect(page.locator("#outcome")).to_contain_text("mpc settles")
        plot = page.locator("#heat svg").first
        at = {
            hour: float(plot.locator(f"text:text-is('{hour}')").last.get_attribute("x"))
            for hour in (12, 18)
        }
        left, width = (float(plot.locator(".due").get_attribute(name)) for name in ("x", "width"))
        cells = page.locator("#months tbody td:nth-child(4)").all_inner_texts()
    hours = np.interp([left, left + width], [at[12], 2 * at[18] - at[12]], [12, 24])
    assert hours == pytest.approx([16.5, 20.5])  # a cell is centred on its moment
    total = sum(float(cell.split()[0].replace(",", "")) for cell in cells)
    assert total == pytest.approx(result.evaluations[1].settled_profit * len(test.days), abs=10)


def test_the_thresholds_shown_explain_every_trade(synthetic):
    policy = KSearch(synthetic, variant="timed")
    episodes, prices = play(policy, synthetic), synthetic.days.prices
    buy, sell = thresholds_met(policy, episodes).transpose(1, 0, 2)
    expected = np.select([prices <= buy, prices >= sell], [CHARGE, DISCHARGE], 1)
    np.testing.assert_array_equal(episodes.actions, expected)
