"""The same envs under JAX, with the interface of gymnax. They need the `jax` extra."""

from battery_env.errors import require_extra

require_extra("jax", "jax", "battery_env.jax")

from battery_env.jax.env import JaxEnv, Params, State, make  # noqa: E402

__all__ = ["JaxEnv", "Params", "State", "make"]
