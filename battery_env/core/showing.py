"""What a state shows an agent: its observation, its action mask, and how its bid clears."""

from typing import Any, cast

import numpy as np

from battery_env.arrays import ActionMask, IntArray, Observation
from battery_env.core.state import CLOCK, LOST, NODE, Day, State
from battery_env.core.tables import Tables
from battery_env.scenario.bids import Bids, clear
from battery_env.scenario.observation import SOC


def observe(tables: Tables, day: Day, state: State) -> Observation:
    """Return what the agent sees, or (episodes, size) what each does."""
    observations: Observation = tables.rows.take(row_of(tables, day, state), axis=0)
    write_decided(tables, day, state, observations.T)
    return observations


def row_of(tables: Tables, day: Day, state: State) -> Any:
    """Return the row of `tables.rows` with the observed values that no action changes."""
    return state[CLOCK] * tables.days + day.number


def write_decided(tables: Tables, day: Day, state: State, columns: Any) -> None:
    """Set `columns[index]` to each observed value that depends on the episode."""
    columns[SOC], at = tables.shown_soc[state[NODE]], tables.appended
    if "missed" in at:
        columns[at["missed"]] = state[LOST]
    if "penalty" in at:
        columns[at["penalty"]] = day.draw
    if "budget" in at:
        columns[at["budget"]], columns[at["budget"] + 1] = day.pace, day.nearness


def masks(tables: Tables, state: State) -> ActionMask:
    """Return which of the three actions are on offer, or (episodes, 3) for each."""
    return cast("ActionMask", tables.masks.take(state[NODE], axis=0))[..., :3]


def chosen(tables: Tables, day: Day, state: State, actions: Any) -> IntArray:
    """Check an action for each episode, and return its index. A bid clears at the step's price."""
    space, shape = tables.mixture[0].actions, np.shape(day.number)
    if not isinstance(space, Bids):
        return space.indices(actions, shape)
    pairs, in_money = space.read(actions, shape)
    return np.asarray(cleared(tables, day, state, pairs.T, in_money))


def cleared(tables: Tables, day: Day, state: State, bid: Any, in_money: bool) -> Any:
    """Return the action that a bid, or a pair of arrays of bids, gives at this step's price."""
    prices = tables.price if in_money else tables.price_as_action
    return clear(prices[day.midnight + state[CLOCK]], bid[0], bid[1])
