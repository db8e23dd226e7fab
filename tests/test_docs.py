import json
import re
import runpy
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from battery_env_cli.main import app
from helpers import run_cli, task_or_skip
from typer.main import get_command

import battery_env
from baselines import evaluate
from baselines.rl.learning.days import before_test_days
from policies import Schedule

ROOT = Path(__file__).parents[1]
PAGES = {
    page.relative_to(ROOT).as_posix(): page.read_text(encoding="utf-8")
    for page in [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/**/*.md"))]
}

# tests/clients runs that page, a library at a time.
WITH_EXAMPLES = [page for page in PAGES if "```python" in PAGES[page] and page != "docs/clients.md"]
GUIDES = [page for page in WITH_EXAMPLES if page.startswith("docs/guides/")]


@pytest.mark.slow
@pytest.mark.parametrize("page", [each for each in WITH_EXAMPLES if each not in GUIDES])
def test_a_pages_examples_run_in_order(page, in_tmp):
    if "battery/pjm-evening-v0" in PAGES[page]:
        task_or_skip("pjm-evening")
    names = {}
    for example in re.findall(r"```python\n(.*?)```", PAGES[page], re.DOTALL):
        exec(compile(example, page, "exec"), names)
    assert len(names) > 1
    if page == "CONTRIBUTING.md":  # its planner beats the schedule, by spending its misses
        test, result = names["test"], names["result"]
        assert result.misses > result.misses_allowed / 2
        assert result.score > evaluate(Schedule(test), test).score


def follow(guide):
    """Do what a guide says after its install. Return its Python names, and its commands' output."""
    names, shown = {}, ""
    blocks = r"(?:as `([\w/]+\.py)`:\n\n)?```(python|sh)\n(.*?)```"
    for file, language, code in re.findall(blocks, PAGES[f"docs/guides/{guide}.md"], re.DOTALL):
        if file:
            Path(file).parent.mkdir(exist_ok=True)
            Path(file).write_text(code)
        elif language == "python":
            exec(compile(code, guide, "exec"), names)
        elif code.startswith("cp "):
            source = (ROOT / code.split()[1]).read_text()
            Path(code.split()[2]).write_text(source.replace("STEPS = 1_000_000", "STEPS = 400_000"))
        elif code.startswith("battery-env "):
            shown += run_cli(*shlex.split(code.replace("--seeds 2", "--seeds 1"))[1:]).stdout
    return names, shown


@pytest.mark.slow
def test_the_guide_to_training_gives_an_agent_that_keeps_the_promise_and_beats_the_schedule(in_tmp):
    pytest.importorskip("torch")
    for task in ("pjm-evening", "germany-crisis", "new-york"):
        task_or_skip(task)
    (paired,) = follow("train")[0]["result"]["differences"].values()
    assert paired["interval"][0] < paired["mean"] < paired["interval"][1]
    rows = json.loads(Path("runs/open/suite.json").read_text())["policies"]
    assert [each["name"] for each in rows if each["source"] == "leaderboard"] == ["mpc"]
    rows = json.loads(Path("runs/transfer/suite.json").read_text())["policies"]
    assert min(each["groups"]["other battery"]["score"] for each in rows) > 0.5
    result = json.loads(Path("runs/suite/suite.json").read_text())
    scores = {each["name"]: each["scores"]["pjm-evening"] for each in result["policies"]}
    assert scores["schedule"] + 0.05 < scores["mine.py:fit"]
    (mine,) = (each for each in result["policies"] if each["name"] == "mine.py:fit")
    assert 0.03 < mine["unshielded"]["pjm-evening"]["miss_rate"] < 0.15
    assert all(each["curve"] and each["model"] for each in mine["evaluations"])


@pytest.mark.slow
def test_the_guides_method_bids_too_and_imports_only_public_names():
    source = (ROOT / "docs/guides/ppo_lagrangian.py").read_text()
    (imported,) = re.findall(r"from (?:battery_env|policies|baselines)\S* import (.*)", source)
    assert set(imported.split(", ")) <= set(battery_env.__all__)
    names = {}
    exec(source.replace("STEPS = 1_000_000", "STEPS = 150_000"), names)
    test = battery_env.Scenario(prices="synthetic", split="test", bids=True, budget=True)
    test = test.replace(context=True)
    result = evaluate(names["fit"](before_test_days(test), 0), test.part(range(60)))
    assert result.score > 0.5
    assert np.isfinite(result.episodes.bids).mean() > 0.5


def test_the_guide_for_tonight_gives_the_answers_that_it_shows(in_tmp):
    names, shown = follow("tonight")
    quoted = "".join(re.findall(r"```text\n(.*?)```", PAGES["docs/guides/tonight.md"], re.DOTALL))
    assert set(quoted.splitlines()) < set(shown.splitlines())
    now = names["now"]
    assert f"at {1000 * now.power_mw:.3f} kW if the price is {now.buy_below:.2f} EUR/MWh" in quoted


@pytest.mark.slow
def test_the_guide_to_a_windows_cost_gives_the_figures_that_it_shows(in_tmp, coarse_sdp):
    follow("cost")
    found = pd.read_csv("results/frontier/frontier.csv").set_index(["method", "epsilon"])
    rows = re.findall(r"\| (0|0.1) \| [\d,]+ \| ([\d,]+) \|", PAGES["docs/guides/cost.md"])
    costs = [found.yearly_cost["mpc", float(epsilon)] for epsilon, _ in rows]
    assert costs == pytest.approx([int(rows[n][1].replace(",", "")) for n in (0, 1)], rel=0.01)
    taken_out = pd.read_csv("trades.csv").sold_mwh.sum() / 0.88**0.5
    assert taken_out / 400 / 365 == pytest.approx(1, abs=0.005)


@pytest.mark.slow
def test_the_audit_of_a_storm_gives_the_sentences_that_it_shows(in_tmp):
    task_or_skip("western-hub")
    quoted = "".join(re.findall(r"```text\n(.*?)```", PAGES["docs/guides/needed.md"], re.DOTALL))
    assert set(quoted.splitlines()) < set(follow("needed")[1].splitlines())
    assert Path("elliott.png").is_file()


def test_the_guide_to_teaching_gives_the_grade_that_it_says(in_tmp):
    (grade,) = re.findall(r"Its ratio is (\d+\.\d+)", PAGES["docs/guides/teach.md"])
    ratios = re.findall(r"The ratio is (\d+\.\d+)", follow("teach")[1])
    assert float(ratios[-1]) == pytest.approx(float(grade), abs=0.001)
    (row,) = pd.read_csv("grades.csv").itertuples()
    assert (f"{row.ratio:.3f}", row.imports) == (grade, "baselines.course.ksearch_algorithm")


def test_the_cards_and_the_tables_of_scores_are_up_to_date():
    for path, text in runpy.run_path(str(ROOT / "docs/tools/cards.py"))["pages"]().items():
        assert path.read_text("utf-8") == text, "Run: make cards"


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere_and_commands_have_their_flags(page):
    for link in re.findall(r"\]\((?!http)([^)#]+)", PAGES[page]):
        assert (ROOT / page).parent.joinpath(link).exists(), link
    for line in re.findall(r"(?:^|`)battery-env ([a-z][^`\n]*)", PAGES[page], re.MULTILINE):
        name, *words = shlex.split(line, comments=True)
        known = {flag for option in get_command(app).commands[name].params for flag in option.opts}
        assert {word for word in words if word.startswith("--")} <= known, line


def test_the_tests_that_the_paper_page_names_exist():
    tests = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("tests/**/*.py"))
    named = re.findall(r"\| `(\w+)` \|$", PAGES["docs/paper.md"], re.MULTILINE)
    assert len(named) > 10
    assert [name for name in named if not re.search(rf"def test_\w*{name}", tests)] == []
