"""The state of the game, and how a day opens and closes.

Each value is a number for one episode, or an array with an entry for each of many. Random draws are
made outside, and handed in.
"""

import math
from typing import Any

from battery_env.core.tables import Tables
from battery_env.scenario.blocks import budget_columns
from battery_env.scenario.game import Budget
from battery_env.scenario.starts import Draws

State = tuple[Any, Any, Any, Any]
"""What a step changes. It is a plain tuple, since a named one is slow to build.

- clock: the steps since midnight.
- node: one index for the clock, the SoC's level and the kind of day. See `Tables`.
- worth: what the energy gained since `Day.first_soc` would settle for.
- lost: whether today has missed the band, or is now certain to.
"""
CLOCK, NODE, WORTH, LOST = range(4)

Outcome = tuple[Any, Any, Any, Any, Any, Any, Any]
"""A step's reward, cost, SoC, price, cash and settled profit, and whether it was shielded."""


class Day:
    """What stays fixed from one midnight to the next.

    Attributes:
        number: the day's place in the tables.
        budget: what was left this morning.
        first_soc: the SoC from which stored energy is settled.
        draw: where the episode's penalty lies in its `penalty_spread`, from -1 to 1.
        opens: the step from which the battery may trade.
        factor: the reward for one unit of money.
        penalty: what a miss takes off the reward.
        pace, nearness: the budget, as a season's observation shows it.
        midnight: where its prices begin in the tables.
        first_rate: where its battery's entries begin in `Tables.share` and `Tables.fee`.
    """

    def __init__(
        self, tables: Tables, number: Any, budget: Budget, first_soc: Any, draw: Any, opens: Any
    ) -> None:
        self.number, self.budget, self.first_soc = number, budget, first_soc
        self.draw, self.opens, self.factor = draw, opens, tables.factor[number]
        self.midnight, self.first_rate = number * (tables.steps + 1), 2 * tables.scenario[number]
        if tables.season:
            self.pace, self.nearness = budget_columns(budget.misses_left, budget.calls_left)
            self.penalty = tables.shaped_penalty * math.e**-self.pace
        else:
            self.pace, self.nearness, self.penalty = 0.0, 0.0, tables.penalty * tables.spread**draw


def _draw_level(tables: Tables, number: Any, draws: Draws) -> Any:
    """Return one of the initial levels of that day's scenario."""
    scenario = tables.scenario[number]
    first, end = tables.first_initial[scenario], tables.first_initial[scenario + 1]
    return tables.initial_levels[first + tables.whole(draws.soc * (end - first))]


def begin(
    tables: Tables, number: Any, level: Any, draw: Any = 0.0, budget: Budget | None = None
) -> tuple[Day, State]:
    """Start an episode on this day and level, with a whole budget unless another is given."""
    whole = Budget(tables.misses[number], tables.calls[number], tables.episode_days[number])
    day = Day(tables, number, budget or whole, tables.soc[level], draw, 0)
    return day, (tables.start_step, _node(tables, day, tables.start_step, level), 0.0, False)


def begin_drawn(
    tables: Tables, draws: Draws, number: Any = None, level: Any = None
) -> tuple[Day, State]:
    """Start an episode on the day and the level that `draws` pick, unless they are given."""
    if number is None:
        drawn = tables.whole(draws.scenario * len(tables.mixture))
        number = tables.first_day[drawn] + tables.whole(draws.day * tables.start_days[drawn])
    if level is None:
        level = _draw_level(tables, number, draws)
    return begin(tables, number, level, draws.penalty)


def close_day(tables: Tables, day: Day, state: State) -> Day:
    """Count a day that is over against the budget."""
    budget = day.budget.after(state[LOST], tables.called[day.number])
    return Day(tables, day.number, budget, day.first_soc, day.draw, day.opens)


def open_day(tables: Tables, day: Day, state: State, draws: Draws) -> tuple[Day, State]:
    """Go on to the morning after a day that was closed."""
    number, first_soc, worth = tables.tomorrow[day.number], day.first_soc, state[WORTH]
    level = level_of(tables, state) if tables.carries_over else _draw_level(tables, number, draws)
    if tables.settles_at_midnight:
        first_soc, worth = tables.soc[level], 0.0
    day = Day(tables, number, day.budget, first_soc, day.draw, tables.opens[number])
    return day, (tables.start_step, _node(tables, day, tables.start_step, level), worth, False)


def level_of(tables: Tables, state: State) -> Any:
    """Return the SoC's level."""
    return state[NODE] % tables.levels


def moved_to(tables: Tables, day: Day, state: State, level: Any) -> tuple[Day, State]:
    """Put the battery on a level at no cost. `tables` may differ from those played so far."""
    day = Day(tables, day.number, day.budget, day.first_soc, day.draw, day.opens)
    clock, _, worth, lost = state
    return day, (clock, _node(tables, day, clock, level), worth, lost)


def _node(tables: Tables, day: Day, clock: Any, level: Any) -> Any:
    called = tables.called[day.number]
    spent = called & (day.budget.balance <= 0)
    first = tables.free_nodes * (1 - called) + tables.spent_nodes * spent
    return first + clock * tables.levels + level
