"""Spaces that draw from a JAX key, and the reading of a traced action."""

from typing import Any

import jax
import jax.numpy as jnp
from gymnasium import spaces

from battery_env.core.showing import cleared
from battery_env.core.state import Day, State
from battery_env.core.tables import Tables
from battery_env.scenario.actions import Shares
from battery_env.scenario.bids import Bid, Bids


class Discrete(spaces.Discrete):
    """Gymnasium's, with the `sample` of gymnax."""

    def sample(self, key: jax.Array) -> jax.Array:  # type: ignore[override]
        return jax.random.randint(key, (), self.start, self.start + self.n, jnp.int32)


class Box(spaces.Box):
    """Gymnasium's, with the `sample` of gymnax."""

    def sample(self, key: jax.Array) -> jax.Array:  # type: ignore[override]
        return jax.random.uniform(key, self.shape, jnp.float32, self.low, self.high)


def keyed(space: Any) -> Discrete | Box:
    """Return the same space, which now draws from a key."""
    return Box(space.low, space.high) if space.shape else Discrete(space.n, start=space.start)


def index_of(tables: Tables, day: Day, state: State, action: Any) -> tuple[Any, Any]:
    """Return an action's index, and whether it is valid. Only a wrong shape or type can raise."""
    space, given = tables.mixture[0].actions, jnp.asarray(action)
    if isinstance(space, Bids) and given.shape == (2,):
        return cleared(tables, day, state, given, isinstance(action, Bid)), ~jnp.isnan(given).any()
    if isinstance(space, Shares) and given.size == 1:
        return space.rounded(given.ravel()[0]).astype(jnp.int32), jnp.isfinite(given).all()
    if isinstance(space, Bids | Shares) or given.shape or given.dtype.kind not in "iu":
        raise space.error(action)
    index = given.astype(jnp.int32) - space.first
    return index, (index >= 0) & (index <= 2)
