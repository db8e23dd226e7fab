"""Bids: two prices that are set before a step's own is known, and cleared against it.

A bid is written in money, as a `Bid`, or as an action of the space. An action a stands for the
price middle + swing x tan(pi a / 2), so both ways of writing keep the order of prices.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box, Space

from battery_env.arrays import AnyArray, FloatArray, IntArray
from battery_env.battery.model import CHARGE, DISCHARGE, IDLE
from battery_env.errors import BatteryEnvError
from battery_env.scenario.actions import Actions
from battery_env.scenario.rewards import swings

_AT_ANY_PRICE = np.array([[-1, -1], [-1, 1], [1, 1]], dtype=np.float32)  # discharge, idle, charge
_UNCHANGED = np.arange(3)


class Bid(NamedTuple):
    """Buy if the price is `buy_below` or less, and else sell if it is `sell_above` or more.

    Both are money per MWh, and may be infinite: `Bid(-inf, inf)` never trades. For a vector env,
    give a list of bids, or one bid of two arrays.
    """

    buy_below: float
    sell_above: float


def clear(price: Any, buy_below: Any, sell_above: Any) -> Any:
    """Return the action that a bid results in, for numbers or arrays. Buying is tried first."""
    buys = price <= buy_below
    return IDLE * (buys | (price < sell_above)) + buys


def as_action(price: FloatArray, forecast: FloatArray) -> FloatArray:
    """Return the actions that stand for (days, n) prices, on days with these hourly forecasts."""
    middle, swing = forecast.mean(axis=1)[:, None], swings(forecast)[:, None]
    return np.asarray(np.arctan((price - middle) / swing) / (np.pi / 2))


def as_price(action: AnyArray, forecast: FloatArray) -> FloatArray:
    """Undo `as_action`. From -1 and +1 outward, the price is infinite."""
    middle, swing = forecast.mean(axis=1)[:, None], swings(forecast)[:, None]
    price = middle + swing * np.tan(np.pi / 2 * action.clip(-1, 1).astype(np.float64))
    return np.where(np.abs(action) < 1, price, np.copysign(np.inf, action))


@dataclass(frozen=True)
class Bids(Actions):
    """The action space of `bids`."""

    def space(self) -> Space[Any]:
        return Box(-1, 1, (2,), dtype=np.float32)

    def read_one(self, action: Any) -> tuple[float, float, bool]:
        """Return `read` of one bid, without the cost of arrays."""
        try:
            buy, sell = action.tolist() if isinstance(action, np.ndarray) else action
            if (buy <= 0 or buy > 0) and (sell <= 0 or sell > 0):  # which NaN is not
                return float(buy), float(sell), isinstance(action, Bid)
        except (TypeError, ValueError):
            pass
        raise self.error(action)

    def read(self, actions: Any, shape: tuple[int, ...]) -> tuple[AnyArray, bool]:
        """Return the bids as an array of shape (*shape, 2), and whether they are in money."""
        in_money = isinstance(actions, Bid)
        if not in_money and isinstance(actions, list | tuple):
            kinds = {isinstance(each, Bid) for each in actions}
            if len(kinds) > 1:
                raise BatteryEnvError("Give every bid of a batch as a Bid, or none of them.")
            in_money = True in kinds
        try:
            given = _stacked(actions, shape) if isinstance(actions, Bid) else np.asarray(actions)
        except ValueError:
            raise self.error(actions) from None
        if given.shape != (*shape, 2):
            raise BatteryEnvError(
                f"Expected a bid of two numbers for each observation, shape {(*shape, 2)}; "
                f"got {given.shape}."
            )
        # argmax stops at a NaN, and is the quickest way to find one.
        if given.dtype.kind not in "fiu" or math.isnan(given.flat[given.argmax()]):
            raise self.error(given if given.dtype.kind != "f" else _first_with_nan(given))
        return given, in_money

    def from_indices(self, indices: IntArray) -> AnyArray:
        """Return the bids that discharge, idle or charge at any price."""
        return _AT_ANY_PRICE[indices]

    def from_policy(self, actions: Any, shape: tuple[int, ...]) -> Any:
        """Return a policy's answer as bids. One of the three actions is a bid at any price."""
        if not isinstance(actions, list | tuple):
            given = np.asarray(actions)
            if given.shape == shape and given.dtype.kind in "iu":
                return self.from_indices(Actions().indices(given, shape))
        return _written(*self.read(actions, shape))

    def overrule(self, actions: Any, table: AnyArray, place: tuple[Any, ...]) -> Any:
        """Narrow each bid, so that at every price it results in an action that the table allows.

        The table is a shield's or a stop's: it keeps the order of the actions, and leaves each
        action that it allows unchanged.
        """
        outcomes = table[place]
        if (outcomes == _UNCHANGED).all():  # as on most steps
            return actions
        pairs, in_money = self.read(actions, np.shape(place[-1]))
        top = np.inf if in_money else 1.0
        pairs = pairs.astype(np.result_type(pairs, np.float32)).clip(-top, top)
        buy, sell = pairs[..., 0], pairs[..., 1]
        if_expensive, if_middling, if_cheap = outcomes.T
        below_sale = np.where(sell < top, np.maximum(buy, np.nextafter(sell, -np.inf)), top)
        above_purchase = np.where(buy > -top, np.maximum(sell, np.nextafter(buy, np.inf)), sell)
        narrowed = np.empty_like(pairs)
        buy = np.where(if_middling == CHARGE, below_sale, np.where(if_cheap == CHARGE, buy, -top))
        sell = np.where(if_cheap == CHARGE, sell, np.minimum(above_purchase, top))
        narrowed[..., 0] = np.where(if_expensive == CHARGE, top, buy)
        narrowed[..., 1] = np.where(
            if_expensive == DISCHARGE, np.where(if_middling == IDLE, sell, -top), top
        )
        return _written(narrowed, in_money)

    def error(self, action: object) -> BatteryEnvError:
        return BatteryEnvError(
            "A bid is two numbers from -1 to 1, or Bid(buy_below, sell_above) in money per MWh, "
            f"and neither may be NaN; not {action!r}. Bid(-inf, inf) never trades."
        )


def _stacked(bid: Bid, shape: tuple[int, ...]) -> AnyArray:
    return np.stack([np.broadcast_to(side, shape) for side in bid], axis=-1)


def _first_with_nan(pairs: AnyArray) -> list[float]:
    rows = pairs.reshape(-1, 2)
    return list(rows[np.isnan(rows).any(axis=1)][0].tolist())


def _written(pairs: AnyArray, in_money: bool) -> Any:
    """Undo `Bids.read`. A batch in money is a list, which any vector env can hand out."""
    if not in_money:
        return pairs
    return Bid(*pairs.tolist()) if pairs.ndim == 1 else [Bid(*pair) for pair in pairs.tolist()]
