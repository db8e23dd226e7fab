"""Every lesson runs, its text is true of both price sources, and its checks grade rightly."""

import io
import re
import sys
from contextlib import redirect_stdout
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient

from baselines import difference
from baselines.course import (
    Game,
    Turn,
    ksearch_algorithm,
    oblivious_worst_case,
    trusting,
    worst_case,
)
from baselines.course.game import played
from baselines.reachability import reach
from baselines.scoring.verdict import effective_days
from policies import KSearch
from policies.ksearch import consistency, robustness, search, sell_ratio, sell_thresholds

pytestmark = pytest.mark.slow
LESSONS = Path(__file__).parents[1] / "docs/lessons"

# A likely mistake for each exercise, and then another.
MISTAKES = {
    1: """
def my_attack(ladder, low, high):  # always trap 0
    return [ladder[0] - 1e-6] * len(ladder) + [low] * len(ladder)
def my_buy_ladder(low, high, k):  # the seller's, mirrored
    return low * high / sell_thresholds(low, high, k)
my_prices = [1, buy_thresholds(1, 20, 3)[1] + 0.01, 20, 20]  # one bargain, as in the text
def my_random_threshold(low, high, coin):  # even on a log scale
    return low * (high / low) ** coin
""",
    2: """
def my_chances(prices, buy, sell):  # counts the overlap twice
    discharge, charge = (prices >= sell).mean(), (prices <= buy).mean()
    return discharge, 1 - discharge - charge, charge
def my_step(mass, discharge, idle, charge):  # loses what is blocked
    return np.convolve(mass, [discharge, idle, charge], "same")
def my_shuffle(prices):  # moves whole days
    return np.random.default_rng(0).permutation(prices)
""",
    3: """
def my_q(mass, steps_left):  # holds
    return mass[2:4].sum()
def my_margin(scores, epsilon):  # forgets the new day
    return np.quantile(scores, 1 - epsilon, method="inverted_cdf")
def my_worst_risk(certified, epsilon):  # can pass 1
    return epsilon / certified
""",
    4: """
def my_standard_error(daily):  # takes days as independent
    return daily.std(ddof=1) / len(daily) ** 0.5
def my_policy(seen):  # has the actions the wrong way round
    return 0 if seen.price < seen.forecast.mean() else 2
""",
    5: """
my_lows, my_prices = [1, 1, 1, 1], [3.5, 2, 2, 2]  # the two sellers are the same
my_cut_prices = [1, 1, 1, 3.16, 3.16, 1, 1, 1]  # the trap for one unit
def my_feasible_ladder(low, high, k, room):  # the first rungs of the long ladder
    return sell_thresholds(low, high, k)[:room]
""",
    6: """
def my_threshold(low, high, prediction, r):  # guards against the crash alone
    return min(prediction, r * low)
def my_tolerant_ladder(prediction):  # trusts less, and leaves the cliff where it is
    return predicted_thresholds(1, 10, 3, prediction, 0.4)
""",
    7: """
def my_cautious_pace(misses_left, days_left, k, low, high):  # climbs the ladder from the top
    return sell_thresholds(low, high, k)[misses_left - 1]
def my_quantile_pace(misses_left, days_left, gains):  # the wrong tail
    return 0 if misses_left >= days_left else np.quantile(gains, misses_left / days_left)
""",
    8: """
def my_value_before(later, chances, cash, after):  # the best action, and not the policy's
    return (cash + later[after]).max(axis=1)
def my_slopes(mass, chances, values):  # the value, and not the advantage
    return mass[:, None] * chances * values
""",
}
OTHER_MISTAKES = {
    1: """
def my_attack(ladder, low, high):  # always the last trap
    return [*ladder, *[high] * len(ladder)]
def my_buy_ladder(low, high, k):  # in rising order
    return buy_thresholds(low, high, k)[::-1]
my_prices = [buy_thresholds(1, 20, 3)[0] + 0.01] * 3 + [20] * 3  # a plain trap
def my_random_threshold(low, high, coin):  # counts prices from 0, and not from the lowest
    return max(low, low * np.exp(coin * (1 + np.log(high / low)) - 1))
""",
    2: """
def my_chances(prices, buy, sell):  # lets selling win the overlap
    discharge, charge = (prices >= sell).mean(), ((prices <= buy) & (prices < sell)).mean()
    return discharge, 1 - discharge - charge, charge
def my_step(mass, discharge, idle, charge):  # wraps round at the limits
    return idle * mass + discharge * np.roll(mass, -1) + charge * np.roll(mass, 1)
def my_shuffle(prices):  # only the odd hours
    prices[:, 1::2] = np.random.default_rng(0).permuted(prices[:, 1::2], axis=0)
    return prices
""",
    3: """
def my_q(mass, steps_left):  # takes 1 MWh to be one step away
    return mass[np.array([1, 1, 0, 0, 1]) <= steps_left].sum()
def my_margin(scores, epsilon):  # the rank, and not the score
    rank = np.ceil((len(scores) + 1) * (1 - epsilon))
    return rank if rank <= len(scores) else np.inf
def my_worst_risk(certified, epsilon):  # multiplies
    return epsilon * certified
""",
    4: """
def my_standard_error(daily):  # a fixed allowance for spells
    return daily.std(ddof=1) / (len(daily) / 7) ** 0.5
def my_policy(seen):  # buys at night and sells by day, whatever the prices
    return 2 if seen.step < 12 else 0
""",
    5: """
my_lows, my_prices = [1, 2, 2, 2], [10, 10, 2, 2]  # both sell at once
my_cut_prices = [10, 1, 1, 3.16, 1, 1, 1, 1]  # lets the seller trade before the cut
def my_feasible_ladder(low, high, k, room):  # the last rungs of the long ladder
    return sell_thresholds(low, high, k)[-room:]
""",
    6: """
def my_threshold(low, high, prediction, r):  # ignores the prediction
    return (low * high) ** 0.5
def my_tolerant_ladder(prediction):  # moves the cliff, and trusts without limit
    return [0.9 * prediction] * 3
""",
    7: """
def my_cautious_pace(misses_left, days_left, k, low, high):  # the one price of a single unit
    return (low * high) ** 0.5
def my_quantile_pace(misses_left, days_left, gains):  # never adapts
    return 0 if misses_left >= days_left else np.quantile(gains, 0.9)
""",
    8: """
def my_value_before(later, chances, cash, after):  # stays on its level
    return (chances * cash).sum(axis=1) + later
def my_slopes(mass, chances, values):  # forgets how likely each level is
    return chances * (values - (chances * values).sum(axis=1, keepdims=True))
""",
}


def claims_of_lesson_1(
    *, traps, ladders, game, impatient, true_buy_ratio, my_random_threshold, **_
):
    assert true_buy_ratio(1, 10, 3) == pytest.approx(
        worst_case(ksearch_algorithm, Game(1, 10, 3, "buy")).ratio, rel=1e-5
    )
    tossed = oblivious_worst_case(
        lambda turn, coin: turn.price >= my_random_threshold(1, 10, coin), game, tries=20
    )
    assert tossed.ratio == pytest.approx(2.10, abs=0.03)
    assert traps(ladders["k-search"]) == pytest.approx([game.bound] * 4)
    assert sell_thresholds(2, 18, 1) == pytest.approx([6])
    assert (np.diff(sell_ratio(10, np.arange(1, 21))) < 0).all()
    for seller in (ksearch_algorithm, impatient, lambda turn: len(turn.history) % 3 == 2):
        prices = adversary_of_theorem_2(seller, game)
        assert played(seller, game, prices).ratio == pytest.approx(game.bound)


def adversary_of_theorem_2(seller, game):
    prices = []
    for sold, rung in enumerate(sell_thresholds(game.low, game.high, game.k).tolist()):
        for _ in range(game.k):
            prices.append(rung)
            if seller(Turn(game, rung, sold, tuple(prices[:-1]))):
                break
        else:
            return prices + [game.low] * (game.steps - len(prices))
    return prices + [game.high] * (game.steps - len(prices))


def claims_of_lesson_2(*, outlooks, prices, final, levels, scenario, policy, my_shuffle, **_):
    independent, markov, replay = outlooks.values()
    assert independent.distribution[-1, 2] > 0.8
    assert replay.in_band < 0.5
    assert markov.in_band == pytest.approx(replay.in_band, abs=0.03)
    assert levels.tolist() == [1, 3, 5, 7, 9]
    assert np.isin(final, [1, 9]).mean() < 0.5
    assert (np.diff([np.median(prices[final == level].mean(axis=1)) for level in levels]) < 0).all()
    shuffled = scenario.replace(prices=my_shuffle(prices), split="all")
    assert reach(policy, shuffled).in_band == pytest.approx(independent.in_band, abs=0.03)


def claims_of_lesson_3(*, stops, kept, covered, missed, days, epsilon, **_):
    assert stops["steer"].q[-1] < 1 - epsilon <= kept
    assert np.diff(stops["steer"].q).max() < 1e-9 < np.diff(stops["hold"].q).max()
    assert stops["steer"].latest_safe < stops["steer"].latest
    shuffled, fixed, adaptive = covered.values()
    assert [shuffled.mean(), adaptive.mean()] == pytest.approx([1 - epsilon] * 2, abs=0.025)
    assert (np.diff([0.9, *fixed.reshape(4, -1).mean(axis=1)]) < 0).all()
    assert days.adaptive
    assert missed.mean() < epsilon < days.missed_given_certified / 3


def claims_of_lesson_4(*, run, results, rivals, cheat, test, good, **_):
    papers, tuned, schedule, ppo = results.values()
    assert run.env_id == "BatteryArbitrage-v1"
    assert all(each.in_band == 1 for each in results.values())
    assert cheat.profit > 0 > cheat.settled_profit
    assert 1.3 * papers.settled_profit < tuned.settled_profit < schedule.settled_profit
    assert [rivals[each.name].policy.tuned for each in (papers, tuned)] == [False, True]
    assert rivals[tuned.name].policy.guarantee_void(test).mean() > 0.5
    assert np.ptp(difference(ppo, schedule).interval) < np.ptp(ppo.settled_interval)
    assert effective_days(good) < len(good) / 2


def claims_of_lesson_5(*, sellers, shares, broken, feasible_ladder, test, profits, voids, **_):
    assert sellers["timed"].moves[-1].threshold > 10
    assert sellers["timed"].moves[-1].forced
    assert max(shares) <= 1 < broken.ratio / broken.bound
    floors = np.random.default_rng(0).choice([1, float(sell_ratio(1.5, 4))], (200, 8))
    for lows in floors[floors.min(axis=1) == 1]:  # the theorem, where its condition is tight
        assert search(lows, lows, 1.5, 4).ratio <= sell_ratio(1.5, 4) + 1e-9
    static = sell_thresholds(1, 10, 5)
    assert feasible_ladder(1, 10, 5, 5) == pytest.approx(static)
    assert (feasible_ladder(1, 10, 5, 5, printed=True)[1:] > static[1:]).all()
    # The lesson's few lines must agree with the policy. From 3 MWh there is room for one sale.
    policy = KSearch(test, 0, 5, variant="feasible", bounds=(1, 10))
    quote = policy.quote(0, test.lattice.level_of([3]), policy.openings(), test.forecast[:1])
    assert quote.sell_above == pytest.approx(feasible_ladder(1, 10, 5, 1), rel=1e-5)
    assert max(profits, key=profits.get) == min(voids, key=voids.get) == "static"


def claims_of_lesson_6(*, found, attacks, profits, **_):
    assert (found.consistency.ratio, found.robustness.ratio) == pytest.approx((1, 10), rel=0.01)
    for trust, attack in attacks.items():
        stated = robustness(1, 10, 3, trust), consistency(1, 10, 3, trust)
        assert (attack.robustness.ratio, attack.consistency.ratio) == pytest.approx(stated, 0.02)
        assert robustness(1, 10, 1, trust) * consistency(1, 10, 1, trust) == pytest.approx(10)
    for r in (4, 6, 8):
        omegas = {k: float(sell_ratio(10, k)) for k in (1, 3, 10)}
        by_k = [consistency(1, 10, k, (r - omega) / (10 - omega)) for k, omega in omegas.items()]
        assert by_k == sorted(by_k, reverse=True)
    cliff = played(trusting(1), Game(1, 10, 3, prediction=6), [5.99] * 3 + [1] * 6)
    assert cliff.ratio == pytest.approx(5.99)
    assert max(profits.values()) > profits[0]


def claims_of_lesson_7(
    *, pacing, gains, scores, game, past, my_quantile_pace, my_cautious_pace, checks, **_
):
    cautious = checks.as_seller(lambda misses, days: my_cautious_pace(misses, days, 3, 1, 10))
    hopeful = checks.as_seller(lambda misses, days: my_quantile_pace(misses, days, past))
    assert worst_case(cautious, game).ratio == pytest.approx(game.bound)
    assert worst_case(hopeful, game).ratio > 2 * game.bound
    score, missed = pacing.play(lambda misses, days: my_quantile_pace(misses, days, gains))
    assert len(missed) <= pacing.misses_allowed
    assert score == pytest.approx(scores["mpc"], abs=0.03)
    assert score > scores["an oracle that never misses"] > scores["never misses"]


def claims_of_lesson_8(*, exact, differences, profits, thresholds, prices, **_):
    assert exact == pytest.approx(differences, abs=1e-7)
    assert np.abs(exact).max() > 0.05
    assert profits["learned"] > 1.1 * profits["flat"] > 0
    usual = prices.mean(axis=0)
    assert (thresholds > usual)[2:5].all()
    assert thresholds[usual.argmax()] < usual.max()


def read(number):
    (path,) = LESSONS.glob(f"{number}-*.ipynb")
    return nbformat.read(path, as_version=4)


def printed_by(source, names):
    with redirect_stdout(io.StringIO()) as output:
        exec(source, names)
    return output.getvalue()


@pytest.fixture
def beside_the_lessons(monkeypatch):
    monkeypatch.syspath_prepend(LESSONS)
    monkeypatch.setattr("baselines.course.exact._GRID", (24, 120))  # it bisects the edges anyway
    yield
    sys.modules.pop("checks", None)
    plt.close("all")


# A kernel for each run would take longer to start than most lessons take to run.
@pytest.mark.usefixtures("beside_the_lessons", "coarse_sdp", "no_learning_curves")
@pytest.mark.parametrize(
    ("number", "prices"),
    [(1, "no_pjm"), *((number, each) for number in range(2, 9) for each in ("pjm", "no_pjm"))],
)
def test_a_lesson_runs_says_what_is_so_and_grades_rightly(number, prices, request):
    request.getfixturevalue(prices)
    cells, names, shown, figures = read(number).cells, {}, "", 0
    for cell in cells:
        if cell.cell_type == "code":
            shown += printed_by(cell.source, names)
            for figure in map(plt.figure, plt.get_fignums()):
                figure.draw_without_rendering()
                figures += 1
            plt.close("all")
    assert figures >= 2
    assert ("synthetic" in shown) == (prices == "no_pjm" and number > 1)

    # A decimal in the text is an exercise's target, or else a cell must have printed it.
    text = "\n\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    prose = re.sub(r"\*\*(Exercise|To discuss).*|arXiv [\d.]+|\d+% (full|of days)", "", text)
    decimal = r"\d+\.\d+%?|\d+%"
    assert set(re.findall(decimal, prose)) <= set(re.findall(decimal, shown))

    checks = [cell.source for cell in cells if "check" in cell.metadata.get("tags", [])]
    assert shown.count("Not yet") == len(checks) == text.count("**Exercise") >= 2
    solved = dict(names)
    exec((LESSONS / f"solutions/lesson_{number}.py").read_text(), solved)
    globals()[f"claims_of_lesson_{number}"](**solved)
    if prices == "no_pjm":  # the checks bring their own prices, so once is enough
        assert [printed_by(check, solved) for check in checks] == ["Passed.\n"] * len(checks)
        for mistakes in (MISTAKES, OTHER_MISTAKES):
            mistaken = dict(names)
            exec(mistakes[number], mistaken)
            for check in checks:
                verdict = printed_by(check, mistaken)
                assert verdict.startswith("Not yet"), check
                assert "raised" not in verdict


@pytest.mark.parametrize("number", range(1, 9))
def test_a_notebook_is_valid_and_holds_no_outputs(number):
    notebook = read(number)
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)


def test_a_kernel_finds_the_checks_and_shows_the_pictures(monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    notebook = read(1)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": LESSONS}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 4
