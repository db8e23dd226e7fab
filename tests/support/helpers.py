"""Small scenarios, independent references and a command runner for the tests."""

import itertools
import json
import os
import shutil
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from battery_env_cli.main import app
from hypothesis import assume
from hypothesis import strategies as st
from typer.main import get_command
from typer.testing import CliRunner

from battery_env import BatteryEnvError, Scenario
from battery_env.errors import PricesUnavailableError

ENV_ID = "BatteryArbitrage-v0"
EXPORTS = Path(os.environ.get("BATTERY_ENV_DATA", "absent/data")).parent / "market-exports"
needs_exports = pytest.mark.skipif(
    not EXPORTS.is_dir(), reason="no market-exports folder lies beside BATTERY_ENV_DATA"
)


def wavy_prices(days=40, steps=24, seed=0):
    """Prices with a daily wave, a level for each day, and noise."""
    random = np.random.default_rng(seed)
    wave = 35 - 15 * np.cos(np.linspace(0, 2 * np.pi, steps, endpoint=False))
    return wave * random.uniform(0.8, 1.3, (days, 1)) + random.normal(0, 3, (days, steps))


def on_prices(prices, **kwargs):
    return Scenario(prices=np.array(prices, dtype=float), **{"split": "all"} | kwargs)


def task_or_skip(name):
    """A task's test days."""
    try:
        return Scenario(task=name, split="test")
    except PricesUnavailableError:
        pytest.skip(f"the files of {name} are absent: set BATTERY_ENV_DATA to their folder")


def simulate(settings, soc, prices, actions):
    """The battery's rules in plain floats, apart from the lattice: cash, SoCs, and misses."""
    move = settings.power * settings.step_minutes / 60
    due = np.ravel(settings.target_steps or len(prices))
    cash, socs, misses = 0.0, [soc], []
    for step, action in enumerate(actions, settings.start_step):
        after = soc + (action - 1) * move
        if action != 1 and settings.min_soc - 1e-9 <= after <= settings.max_soc + 1e-9:
            sold = move * settings.efficiency * (prices[step] - settings.cycle_cost)
            bought = move / settings.efficiency * (prices[step] + settings.import_fee)
            cash += sold if action == 0 else -bought
            soc = after
        socs.append(soc)
        distance = max(settings.band[0] - soc, soc - settings.band[1])
        if step + 1 in due and distance > 1e-9:
            misses.append(distance)
    return cash, socs, misses


def settled(settings, gained, price):
    """What a change of SoC is worth at the last price, apart from the project's own function."""
    if gained > 0:
        return gained * settings.efficiency * (price - settings.cycle_cost)
    return gained * (price + settings.import_fee) / settings.efficiency


def brute_force(settings, soc, prices):
    """The best profit over all 3^T action paths: in band, and free."""
    paths = itertools.product(range(3), repeat=len(prices) - settings.start_step)
    outcomes = [simulate(settings, soc, prices, path) for path in paths]
    return max(cash for cash, _, misses in outcomes if not misses), max(o[0] for o in outcomes)


@st.composite
def scenarios(draw, most_steps=12):
    """Random batteries, targets and step lengths, on prices that are often extreme."""
    steps = draw(st.integers(1, most_steps))
    price = st.sampled_from([-500.0, 0.0, 30.0, 10_000.0]) | st.floats(-100, 300)
    day = st.lists(price, min_size=steps, max_size=steps) | price.map(lambda one: [one] * steps)
    step_minutes = draw(st.sampled_from([5, 15, 30, 60]))
    power = draw(st.sampled_from([0.1, 0.4, 1.2, 2.0, 7.0]))
    move = power * step_minutes / 60
    min_soc = draw(st.sampled_from([0.0, 0.1, 2.0]))
    below, above = draw(st.integers(0, 4)), draw(st.integers(1, 4))
    soc = min_soc + below * move
    low = soc + draw(st.integers(-below, above)) * move
    start = draw(st.integers(0, steps // 2))
    due = st.lists(st.integers(start + 1, steps), min_size=1, max_size=3)
    try:
        return on_prices(
            draw(st.lists(day, min_size=1, max_size=3)),
            step_minutes=step_minutes,
            power=power,
            min_soc=min_soc,
            max_soc=soc + (above + draw(st.sampled_from([0, 0.5]))) * move,
            initial_soc=soc,
            band=(low, low + draw(st.sampled_from([0, 1, 2.5])) * move),
            efficiency=draw(st.sampled_from([1.0, 0.9, 0.5])),
            cycle_cost=draw(st.sampled_from([0.0, 3.0])),
            penalty_per_mwh=draw(st.sampled_from([0.0, 10.0])),
            start_step=start,
            target_steps=draw(st.none() | due),
            reachable_mask=draw(st.booleans()),
        )
    except BatteryEnvError as error:
        if "cannot be reached in time" not in str(error):
            raise
        assume(False)


@st.composite
def real_scenarios(draw):
    """Random datasheets, with three actions or any power, on two short days."""
    steps, minutes = draw(st.integers(4, 8)), draw(st.sampled_from([30, 60]))
    power, hours = draw(st.sampled_from([0.005, 1.0, 73.0])), draw(st.sampled_from([0.4, 1, 2.7]))
    low = draw(st.sampled_from([20, 50, 61.7]))
    return on_prices(
        wavy_prices(2, steps, draw(st.integers(0, 9))) - draw(st.sampled_from([0, 35])),
        step_minutes=minutes,
        battery=f"{power}MW/{hours}h",
        charge_power=power * draw(st.sampled_from([1, 0.66])),
        round_trip=draw(st.sampled_from([1, 0.88])),
        min_soc=draw(st.sampled_from(["0%", "10%"])),
        initial_soc=draw(st.sampled_from(["50%", "43.21%"])),
        band=(f"{low}%", f"{low + draw(st.sampled_from([0, 20]))}%"),
        import_fee=draw(st.sampled_from([0, 2])),
        cycle_cost=draw(st.sampled_from([0, 3])),
        target_steps=draw(st.sampled_from([None, [4, steps]])),
        continuous=draw(st.booleans()),
        price_lag=draw(st.integers(0, 1)),
    )


def assert_same(actual, expected):
    """Compare nested results, with their dtypes."""
    if isinstance(expected, dict):
        assert actual.keys() == expected.keys()
        for key in expected:
            assert_same(actual[key], expected[key])
    elif isinstance(expected, tuple) or getattr(expected, "dtype", None) == np.dtype(object):
        for one, other in zip(actual, expected, strict=True):
            assert_same(one, other)
    elif _exactly(actual) != _exactly(expected):  # which is far quicker to find out
        np.testing.assert_array_equal(actual, expected, strict=True)


def _exactly(value):
    array = np.asarray(value)
    return array.dtype, array.shape, array.tobytes()


_COMMAND = get_command(app)


def run_cli(*arguments, code=0, stdin=None):
    with mock.patch("typer.testing._get_command", return_value=_COMMAND):  # it is slow to build
        result = CliRunner().invoke(app, [str(each) for each in arguments], input=stdin)
    assert result.exit_code == code, (result.output, result.exception)
    return result


def cli_json(*arguments):
    return json.loads(run_cli(*arguments, "--json").stdout)


@contextmanager
def browser_page(width, **options):
    """A page in a headless Chromium."""
    from playwright.sync_api import sync_playwright

    found = map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))
    if (chromium := next(filter(None, found), None)) is None and not os.environ.get("CI"):
        pytest.skip("no Chromium on the PATH")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=quiet)
        yield browser.new_page(viewport={"width": width, "height": 800}, **options)
        browser.close()
