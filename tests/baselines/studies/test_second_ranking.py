"""The ranking with no shield, of the methods whose own misses are within epsilon."""

from pathlib import Path

import numpy as np
import pytest
import small_tasks
from helpers import cli_json

from baselines.studies.suite.report import summary
from baselines.studies.suite.standings import Attempt, standings
from baselines.trials.trial import Row

DAYS, TASKS = 400, dict.fromkeys("abcdef")


def misses(random, rate, streak):
    """Draw a chain of days that misses at this rate, in streaks of this mean length."""
    chances, days = (rate / (1 - rate) / streak, 1 - 1 / streak), [random.random() < rate]
    for draw in random.random(DAYS - 1):
        days.append(draw < chances[int(days[-1])])
    return np.array(days)


def row_of(name, task, alone, score=0.5, unshielded=0.5, seed=0):
    """Return the row of a method that would miss on the days `alone`, but for the shield."""
    allowed, spent = DAYS // 10, np.flatnonzero(alone) + 1
    figures = {"score": score, "epsilon": 0.1, "sees_future": False, "critical": {"delivered": 0}}
    figures |= {"unshielded": {"score": unshielded, "miss_rate": alone.mean()}}
    figures |= {"budget_ran_out": int(spent[allowed - 1]) if len(spent) >= allowed else None}
    missed = alone & (alone.cumsum() <= allowed)
    return Row(name, task, seed, figures, daily=[score] * DAYS, best=[1] * DAYS, missed=missed)


def share_within(rates, streak, seeds=1, draws=100):
    random, within = np.random.default_rng(0), []
    for _ in range(draws):
        days = {task: misses(random, rate, streak) for task, rate in zip(TASKS, rates, strict=True)}
        rows = [row_of("one", task, days[task], seed=n) for task in TASKS for n in range(seeds)]
        within.append(standings(Attempt(rows, TASKS))[0]["within_epsilon"])
    return np.mean(within)


@pytest.mark.parametrize("streak", [1.12, 3, 8])
def test_a_method_that_misses_at_epsilon_is_ranked_however_its_misses_cluster(streak):
    assert share_within([0.1] * 6, streak) >= 0.95


def test_seeds_that_miss_on_the_same_days_are_no_more_evidence():
    rates = [0.13] * 6
    assert 0.2 < share_within(rates, 2, draws=30) == share_within(rates, 2, seeds=3, draws=30) < 1


@pytest.mark.parametrize("rates", [[0.41, 0, 0, 0, 0, 0], [0.18] * 6])
def test_one_that_misses_far_more_on_one_task_or_somewhat_more_on_all_is_not(rates):
    assert share_within(rates, 2, draws=40) <= 0.05


def test_the_ranking_goes_by_the_score_with_no_shield():
    day, rows = np.arange(DAYS), []
    for name, alone, score, unshielded in (
        ("reckless", day % 5 < 2, 0.7, 0.9),
        ("never", day < 0, 0.7, 0.7),
        ("spends", day % 9 == 0, 0.68, 0.72),
    ):
        rows += [row_of(name, task, alone, score, unshielded) for task in TASKS]
    about = {row.label: {"source": "run"} for row in rows}
    result = summary(Attempt(rows, TASKS, methods=about), None, {})
    assert [each["name"] for each in result["policies"]] == ["reckless", "never", "spends"]
    assert result["unshielded_ranking"] == ["spends", "never"]


def test_it_is_in_the_json_and_on_the_page_without_the_oracle(monkeypatch, in_tmp):
    small_tasks.use(monkeypatch)
    Path("mine.py").write_text("def sells(seen):\n    return 0")
    flags = ("--policies", "idle,mine.py:sells,schedule,oracle", "--tasks", "calm", "--jobs", 1)
    assert cli_json("suite", *flags)["unshielded_ranking"] == ["schedule", "idle"]
    page = Path("runs/suite/suite.html").read_text().partition("score with no shield")[2]
    assert page.index("schedule") < page.index("idle") < page.index("sells</td><td>misses too")
