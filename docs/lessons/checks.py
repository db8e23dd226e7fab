"""The lessons' prices and self-checks. Each check tries an answer on cases of its own."""

import math
from functools import cache

import numpy as np

from baselines import evaluate
from baselines.course import Game, worst_case
from baselines.course.game import played
from baselines.reachability import soc_distribution
from battery_env import BatteryEnvError, Scenario
from policies import Schedule, Shield, decoded
from policies.ksearch import buy_thresholds, reduce_k, search, sell_ratio


def training_days():
    """Return the default scenario: on PJM prices where they can be had, else on synthetic ones."""
    try:
        return Scenario()
    except BatteryEnvError:
        print("The PJM file is out of reach, so these prices are synthetic.")
        return Scenario(prices="synthetic")


def evening_days():
    """Return the test days of the task pjm-evening, or the same promise on synthetic prices."""
    source = training_days().settings.prices
    return Scenario(task="pjm-evening", prices=source, split="test")


def as_seller(pace):
    """Return a pace as an algorithm for the adversary: each miss is a unit to sell."""
    pace = cache(pace)  # the adversary asks about each day at thousands of prices
    return lambda turn: bool(turn.price >= pace(turn.game.k - turn.done, turn.steps_left + 1))


def ratio_if_best(ladder, low, best):
    """Return a rising ladder's worst ratio where the best price is `best`, on offer k times."""
    return len(ladder) * best / sum(rung if rung <= best else low for rung in ladder)


def worst_trap(ladder, low, high):
    """Return a rising ladder's competitive ratio."""
    bests = [*np.clip(np.multiply(ladder, 1 - 1e-12), low, high), high]
    return max(ratio_if_best(ladder, low, best) for best in bests)


def self_check(judge):
    """Turn a function that returns what is wrong, or None, into a check that prints its verdict."""

    def check(answer):
        try:
            problem = judge(answer)
        except Exception as error:  # an unfinished answer can raise anything
            problem = f"trying your answer raised {type(error).__name__}: {error}"
        print("Passed." if problem is None else f"Not yet: {problem}")

    return check


def differs(given, expected, case):
    """Say how `given` departs from `expected`, or return None."""
    if given is None or np.shape(given) != np.shape(expected) or not np.allclose(given, expected):
        return f"for {case}, expected {np.round(expected, 4)}, and got {given}."
    return None


def not_a_ladder(given, k, low, high):
    """Say why `given` is not k rungs that climb within the bounds, or return None."""
    if np.shape(given) != (k,) or not (np.diff([low, *given, high]) >= -1e-9).all():
        return f"give {k} rung(s) from {low} to {high} that never fall, not {given}."
    return None


def first(problems):
    return next(filter(None, problems), None)


# Lesson 1


@self_check
def attack(answer):
    for ladder in ([6, 7, 8], [1.5, 2, 2.5], [2, 8, 9], [2, 2.5, 9, 9.5]):
        k, prices = len(ladder), answer(list(ladder), 1, 10)
        if prices is None or not k <= len(prices) <= 3 * k or min(prices) < 1 or max(prices) > 10:
            return f"for the ladder {ladder}, give {k} to {3 * k} prices from 1 to 10."
        game = Game(1, 10, k, steps=len(prices))
        case = played(lambda turn, rungs=ladder: turn.price >= rungs[turn.done], game, prices)
        if case.ratio < 0.99 * worst_trap(ladder, 1, 10):
            return f"you hold the ladder {ladder} to {case.ratio:.3f}, and it can do worse."
    return None


@self_check
def buy_ladder(answer):
    for low, high, k in ((1, 10, 1), (1, 10, 2), (22, 70, 5)):
        given = answer(low, high, k)
        if np.shape(given) != (k,):
            return f"for k = {k}, give a list of {k} rung(s), not {given}."
        if not np.allclose(given, buy_thresholds(low, high, k), rtol=1e-3):
            paid = k * high + np.cumsum([0, *np.subtract(given, high)])
            ratios = paid / (k * np.array([*given, low]))
            return f"for prices from {low} to {high}, your traps differ: {ratios.round(3)}."
    return None


@self_check
def counterexample(answer):
    if answer is None:
        return "give a list of prices."
    result = search(answer, 1, 20, 3, "buy")
    if result.ratio < 1.2 * result.bound:
        return f"the ratio is {result.ratio:.3f}; pass alpha, {result.bound:.3f}, by 20%."
    return None


@self_check
def random_threshold(answer):
    coins = (np.arange(2000) + 0.5) / 2000
    for low, high in ((1, 10), (2, 200)):
        drawn = np.array([answer(low, high, coin) for coin in coins])
        goal = float(sell_ratio(high / low, 10_000))
        if problem := first(not_a_ladder([each], 1, low, high) for each in drawn[::100]):
            return problem
        for best in np.geomspace(low, high, 30):
            if best / (mean := np.where(drawn <= best, drawn, low).mean()) > 1.01 * goal:
                return (
                    f"for prices from {low} to {high}, a climb to P and a crash must earn P / "
                    f"{goal:.2f} in the mean. At P = {best:.2f}, yours earns {mean:.2f}."
                )
    return None


# Lesson 2


@self_check
def chances(answer):
    prices = np.arange(10.0, 101, 10)
    cases = {(30, 90): [0.2, 0.5, 0.3], (60, 40): [0.4, 0, 0.6]}
    return first(
        differs(answer(prices.copy(), *pair), expected, f"prices 10, 20 ... 100 and {pair}")
        for pair, expected in cases.items()
    )


@self_check
def redistribution(answer):
    chances = [[0.2, 0.3, 0.5], [0.6, 0.1, 0.3]] * 3
    socs, mass = soc_distribution(chances, 5, 2, (0, 10))
    mass = mass[:, (socs > 0) & (socs < 10)]
    return first(
        differs(answer(mass[t].copy(), *chance), mass[t + 1], f"{mass[t].round(3)} and {chance}")
        for t, chance in enumerate(chances)
    )


@self_check
def shuffled_hours(answer):
    prices = Scenario(prices="synthetic").days.prices
    shuffled = answer(prices.copy())
    if shuffled is None or not np.array_equal(np.sort(shuffled, axis=0), np.sort(prices, axis=0)):
        return "each hour must keep exactly its own prices."
    ranks = np.argsort(np.argsort(shuffled, axis=0), axis=0)
    links = np.abs(np.triu(np.corrcoef(ranks.T), 1))
    one, other = np.unravel_index(links.argmax(), links.shape)
    if links.max() > 0.15:
        return f"hours {one} and {other} still have a correlation of {links.max():.2f}."
    return None


# Lesson 3


@self_check
def steering(answer):
    cases = {
        (0.05, 0.1, 0.2, 0.25, 0.4): (0.45, 0.95, 1, 1),
        (0.5, 0.3, 0.0, 0.15, 0.05): (0.15, 0.5, 1, 1),
    }
    return first(
        differs(answer(np.array(mass), left), expected, f"{mass} and {left} step(s) left")
        for mass, by_steps_left in cases.items()
        for left, expected in enumerate(by_steps_left)
    )


@self_check
def margin(answer):
    for days, epsilon, rank in (
        (19, 0.1, 18),
        (20, 0.1, 19),
        (9, 0.1, 9),
        (8, 0.1, 9),
        (13, 0.25, 11),
    ):
        ordered = (np.arange(1, days + 1) / 2) ** 2
        expected, case = (
            [*ordered, math.inf][rank - 1],
            f"epsilon {epsilon} and the scores {ordered}",
        )
        if problem := differs(
            answer(np.random.default_rng(0).permutation(ordered), epsilon), expected, case
        ):
            return problem
    return None


@self_check
def worst_risk(answer):
    for certified, epsilon, expected in ((1, 0.1, 0.1), (0.25, 0.05, 0.2), (0.04, 0.1, 1)):
        given = answer(certified, epsilon)
        if differs(given, expected, None):
            return (
                f"it is not {given} at epsilon {epsilon}. Of 1,000 days, {1000 * certified:g} are "
                "certified: how many of those may miss?"
            )
    return None


# Lesson 4


@self_check
def standard_error(answer):
    noise = np.random.default_rng(0).normal(size=(200, 440))
    for streak in (1, 7):
        # Each day shares its luck with the rest of a streak, wherever the record is cut.
        records = 5 + sum(np.roll(noise, lag, axis=1) for lag in range(streak))
        given = [answer(record.copy()) for record in records]
        if given[0] is None:
            return "return a number."
        share = np.mean(given) / (streak / math.sqrt(noise.shape[1]))
        if not 0.8 <= share <= 1.2:
            return f"with streaks of {streak} day(s), yours is {share:.2f} times the true error."
    return None


@self_check
def own_policy(answer):
    scenario = Scenario(prices="synthetic", split="calibration")
    own = evaluate(Shield(decoded(answer), scenario), scenario).settled_profit
    goal = evaluate(Schedule(scenario), scenario).settled_profit * 2 / 3
    return f"it earns {own:.0f} a day; the goal is {goal:.0f}." if own < goal else None


# Lesson 5


@self_check
def timed_loses(answer):
    lows, prices = answer
    if lows is None or prices is None or min(lows) != 1:
        return "give a price and a lower bound for each step. The least bound must be 1."
    timed, static = search(prices, lows, 10, 2).total, search(prices, 1, 10, 2).total
    return f"timed earns {timed:g}, and static {static:g}." if timed > static - 1e-9 else None


@self_check
def after_a_cut(answer):
    if answer is None:
        return "give a list of prices."
    planned = search(answer, 1, 10, 5)
    if sum(move.units for move in planned.moves[:3]) > 2:
        return "the seller has sold more than 2 units before the cut."
    ratio = reduce_k(planned, 3, 2, 1, 10).ratio
    return f"the ratio is {ratio:.3f}." if ratio <= 2.6 else None


@self_check
def mended_ladder(answer):
    for low, high, k, room in ((1, 10, 5, 1), (1, 10, 5, 3), (22, 70, 6, 2)):
        given = answer(low, high, k, room)
        if problem := not_a_ladder(given, room, low, high):
            return problem
        ratio, best = worst_trap(given, low, high), sell_ratio(high / low, room)
        if ratio > 1.001 * best:
            return f"with room for {room} of {k}, your ratio is {ratio:.3f}; {best:.3f} can be had."
    return None


# Lesson 6


@self_check
def one_unit(answer):
    for low, high, r in ((1, 10, 4), (2, 50, 10)):
        for prediction in np.linspace(low, high, 19):
            given, case = [answer(low, high, prediction, r)], f"{low, high, float(prediction), r}"
            if given[0] is None or not_a_ladder(given, 1, low, high):
                return f"for {case}, give one price within the bounds."
            if (ratio := worst_trap(given, low, high)) > r + 1e-6:
                return f"for {case}, wrong predictions can cost you {ratio:.2f}, which passes r."
            if (ratio := ratio_if_best(given, low, prediction)) > high / low / r + 1e-6:
                return f"for {case}, a right prediction costs {ratio:.2f}, which passes theta / r."
    return None


@self_check
def tolerant_ladder(answer):
    for prediction in (2, 4, 6, 8, 9):
        given = answer(prediction)
        if problem := not_a_ladder(given, 3, 1, 10):
            return problem
        if (ratio := worst_trap(given, 1, 10)) > 6 + 1e-6:
            return f"with the prediction {prediction}, your robustness is {ratio:.2f}."
        for best in prediction * np.linspace(0.9 + 1e-9, 1.1, 201):
            if (ratio := ratio_if_best(given, 1, best)) > 1.5:
                return f"if {prediction} is predicted and {best:.2f} comes, you have {ratio:.2f}."
    return None


# Lesson 7


@self_check
def cautious_pace(answer):
    for bounds in ((1, 10, 3), (5, 400, 6)):
        game = Game(*bounds)
        pace = as_seller(lambda misses, days, g=game: answer(misses, days, g.k, g.low, g.high))
        case = worst_case(pace, game)
        if case.ratio > 1.001 * game.bound:
            return (
                f"on the gains {np.round(case.prices, 2)}, your ratio is {case.ratio:.3f}; "
                f"{game.bound:.3f} can be had."
            )
    return None


@self_check
def quantile_pace(answer):
    gains = np.random.default_rng(0).permutation(1000) ** 2 / 100 + 5
    for misses, days in ((10, 100), (1, 50), (30, 40), (1, 2)):
        price = answer(misses, days, gains.copy())
        if price is None or abs((share := (gains > price).mean()) - misses / days) > 0.002:
            exceeded = "" if price is None else f", and {share:.1%} of past gains exceed your price"
            return f"{misses} of {days} days may miss{exceeded}."
    if any(answer(misses, 3, gains.copy()) != 0 for misses in (3, 5)):
        return "where every day left may miss, a miss should cost nothing."
    return None


# Lesson 8


@self_check
def value_before(answer):
    after = np.array([[0, 0, 1], [0, 1, 1]])
    chances, cash = np.array([[0.2, 0.3, 0.5], [0.6, 0.4, 0]]), np.array([[0, 0, -8], [8, 0, 0]])
    given = answer(np.array([1.0, 11.0]), chances, cash, after)
    return differs(given, [2.0, 9.8], "two levels that are worth 1 and 11, at a price of 4")


@self_check
def logit_slopes(answer):
    random = np.random.default_rng(0)
    mass, (logits, values) = np.array([0.3, 0.7]), random.normal(size=(2, 2, 3))

    def chances(logits):
        return np.exp(logits) / np.exp(logits).sum(axis=1, keepdims=True)

    nudges = 1e-6 * np.eye(6).reshape(6, 2, 3)
    changes = [chances(logits + each) - chances(logits - each) for each in nudges]
    slopes = [mass @ (each * values).sum(axis=1) / 2e-6 for each in changes]
    given = answer(mass, chances(logits), values)
    return differs(given, np.reshape(slopes, (2, 3)), "two levels, by finite differences")
