"""What a state shows an agent: its observation, its action mask, and how its bid clears."""

from typing import Any

import numpy as np

from battery_env.arrays import ActionMask, IntArray, Observation
from battery_env.core.state import CLOCK, LOST, NODE, Day, State
from battery_env.core.tables import Tables
from battery_env.scenario.bids import Bids, clear
from battery_env.scenario.observation import SOC


def observe(tables: Tables, day: Day, state: State) -> Observation:
    """Return what the agent sees, or (episodes, size) what each does."""
    row = state[CLOCK] * tables.days + day.number
    observations: Observation = tables.rows.take(row, axis=0)
    columns = observations.T
    columns[SOC] = tables.shown_soc[state[NODE]]
    if tables.appended:
        write_appended(tables, day, state, columns)
    return observations


def write_appended(tables: Tables, day: Day, state: State, columns: Observation) -> None:
    """Fill in the appended blocks that an episode decides. A batch's `columns` are transposed."""
    at = tables.appended
    if "missed" in at:
        columns[at["missed"]] = state[LOST]
    if "penalty" in at:
        columns[at["penalty"]] = day.draw
    if "budget" in at:
        columns[at["budget"]], columns[at["budget"] + 1] = day.pace, day.nearness


def masks(tables: Tables, state: State) -> ActionMask:
    """Return which of the three actions are on offer, or (episodes, 3) for each."""
    return np.asarray(tables.masks.take(state[NODE], axis=0))[..., :3]


def chosen(tables: Tables, day: Day, state: State, actions: Any) -> IntArray:
    """Check an action for each episode, and return its index. A bid clears at the step's price."""
    space, shape = tables.mixture[0].actions, np.shape(day.number)
    if not isinstance(space, Bids):
        return space.indices(actions, shape)
    pairs, in_money = space.read(actions, shape)
    prices = tables.price if in_money else tables.price_as_action
    return np.asarray(clear(prices[day.midnight + state[CLOCK]], pairs[:, 0], pairs[:, 1]))
