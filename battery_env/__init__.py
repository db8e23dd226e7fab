"""Battery arbitrage under a chance constraint on the SoC. Importing this registers the envs."""

from typing import Any

import gymnasium

from battery_env.battery.model import CHARGE, DISCHARGE, IDLE
from battery_env.envs.conversion import register_conversions
from battery_env.envs.single import BatteryArbitrageEnv
from battery_env.envs.vector import BatteryArbitrageVectorEnv
from battery_env.envs.with_cost import WithCost
from battery_env.errors import BatteryEnvError, BatteryEnvWarning
from battery_env.prices.days import PriceDays
from battery_env.prices.load import load_prices
from battery_env.scenario import Scenario
from battery_env.scenario.bids import Bid
from battery_env.tasks import TASKS

__all__ = [
    "CHARGE",
    "DISCHARGE",
    "IDLE",
    "BatteryArbitrageEnv",
    "BatteryArbitrageVectorEnv",
    "BatteryEnvError",
    "BatteryEnvWarning",
    "Bid",
    "PriceDays",
    "Scenario",
    "WithCost",
    "load_prices",
]

# One core, with different defaults.
_IDS: list[tuple[str, dict[str, Any]]] = [
    ("BatteryArbitrage-v0", {"reward": "cash"}),
    ("BatteryArbitrage-v1", {"reward": "settled"}),
    ("BatteryArbitrageContinuous-v1", {"reward": "settled", "continuous": True}),
    ("BatteryArbitrageBids-v1", {"reward": "settled", "bids": True}),
    ("BatteryMixture-v0", {"scenarios": (), "reward": "settled"}),
    ("battery/mixed-v0", {"scenarios": "mixed"}),
    *((task.env_id, {"task": task.name}) for task in TASKS.values()),
    *((task.season_id, {"task": task.name, "season": True}) for task in TASKS.values()),
]
for _id, _defaults in _IDS:
    gymnasium.register(
        _id,
        entry_point="battery_env:BatteryArbitrageEnv",
        vector_entry_point="battery_env:BatteryArbitrageVectorEnv",
        kwargs=_defaults,
    )
register_conversions()
