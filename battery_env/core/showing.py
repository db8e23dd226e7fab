"""What a state shows an agent: its observation, its action mask, and how its bid clears."""

from typing import Any

import numpy as np

from battery_env.arrays import ActionMask, IntArray, Observation
from battery_env.core.state import CLOCK, LOST, NODE, Day, State
from battery_env.core.tables import Tables
from battery_env.scenario.bids import Bids, clear
from battery_env.scenario.observation import SOC

MASKS: ActionMask = np.array([[code >> bit & 1 for bit in range(4)] for code in range(8)], np.int8)
"""The action mask that each entry of `Tables.offered` stands for, padded to four bytes."""


def observe(tables: Tables, day: Day, state: State) -> Observation:
    """Return what the agent sees, or (episodes, size) what each does."""
    row = state[CLOCK] * tables.days + day.number
    observations: Observation = tables.rows.take(row, axis=0)
    observations[..., SOC] = tables.shown_soc[state[NODE]]
    for name, first in tables.appended:
        values = {
            "missed": [state[LOST]],
            "penalty": [day.draw],
            "budget": [day.pace, day.nearness],
        }
        for column, value in enumerate(values[name], first):
            observations[..., column] = value
    return observations


def masks(tables: Tables, state: State) -> ActionMask:
    """Return (episodes, 3) the actions on offer. Rows of four bytes are taken much faster."""
    padded: ActionMask = MASKS.take(tables.offered[state[NODE]], axis=0)
    return padded[..., :3]


def chosen(tables: Tables, day: Day, state: State, actions: Any) -> IntArray:
    """Check an action for each episode, and return its index. A bid clears at the step's price."""
    space, shape = tables.mixture[0].actions, np.shape(day.number)
    if not isinstance(space, Bids):
        return space.indices(actions, shape)
    pairs, in_money = space.read(actions, shape)
    prices = tables.price if in_money else tables.price_as_action
    return np.asarray(clear(prices[day.midnight + state[CLOCK]], pairs[:, 0], pairs[:, 1]))
