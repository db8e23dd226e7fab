"""The core's step and days as the pure functions of a gymnax env."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import gymnasium
import jax
import jax.numpy as jnp

from battery_env.core import state as core
from battery_env.core.showing import masks, row_of, write_decided
from battery_env.core.step import step
from battery_env.core.tables import Tables
from battery_env.envs.single import BatteryArbitrageEnv
from battery_env.errors import BatteryEnvError
from battery_env.jax.actions import Box, Discrete, index_of, keyed
from battery_env.scenario.game import Budget
from battery_env.scenario.rewards import PENALTY_UNIT
from battery_env.scenario.starts import Draws

jax.tree_util.register_dataclass(Budget)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Params:
    """The tables of an env. Pass them into `jit` as an argument, or they are compiled in.

    Attributes:
        penalty: the penalty for a miss, which may be traced. At 0, the reward is `WithCost`'s.
            In a `shaped` season, it is a miss's cost while the violation budget is spent on pace.
    """

    penalty: Any
    max_steps_in_episode: int = field(metadata={"static": True})
    arrays: dict[str, jax.Array] = field(repr=False)
    rules: Tables = field(repr=False, metadata={"static": True})

    replace = replace

    def _tables(self) -> Tables:
        rules, penalty = self.rules, jnp.float32(self.penalty)
        # An env that was made with no flat penalty keeps the one by distance.
        per_mwh = rules.penalty_per_mwh * ((penalty != 0) | (rules.penalty == 0))
        traced: dict[str, Any] = {"penalty": penalty, "penalty_per_mwh": per_mwh, **self.arrays}
        traced["shaped_penalty"] = penalty / PENALTY_UNIT * rules.shaped
        return rules.replace(whole=jnp.int32, **traced)


class State(NamedTuple):
    """Where an episode stands. Its other fields are those of `battery_env.core.state`.

    Attributes:
        day: the day's index in the split. In a mixture, it counts on across the scenarios.
        step, time: the steps since midnight, and since the episode began.
    """

    day: Any
    budget: Budget
    first_soc: Any
    draw: Any
    opens: Any
    step: Any
    node: Any
    worth: Any
    lost: Any
    time: Any


class JaxEnv:
    """One env, as in gymnax 1.1. Use `jax.vmap` for many.

    Attributes:
        scenarios, scenario: the scenarios that episodes are drawn from, and the first of them.
    """

    def __init__(self, params: Params) -> None:
        self.default_params, self.scenarios = params, params.rules.mixture
        self.scenario = self.scenarios[0]

    @partial(jax.jit, static_argnums=0)
    def reset(self, key: jax.Array, params: Params) -> tuple[jax.Array, State]:
        """Return the first observation and the state of an episode that the key draws."""
        tables = params._tables()
        state = _packed(*core.begin_drawn(tables, _draws(tables, key)), 0)
        return _observe(tables, state), state

    @partial(jax.jit, static_argnums=0)
    def step(self, key: jax.Array, state: State, action: Any, params: Params) -> tuple[Any, ...]:
        """Return the observation, the state, the reward, `terminated`, `truncated` and `info`.

        When an episode ends, it returns the next one's observation and state, and the last goes to
        `info["final_observation"]`. `info` also has `WithCost`'s `cost`, `profit`, `settled_profit`
        and `shielded`. Compiled code cannot raise, so an invalid action idles, with a NaN reward.
        """
        tables = params._tables()
        day, now = _unpacked(tables, state)
        index, is_valid = index_of(tables, day, now, action)
        now, outcome = step(tables, day, now, jnp.where(is_valid, index, tables.idle))
        reward, _, _, _, profit, money, shielded = outcome
        info = {"profit": profit, "settled_profit": money, "shielded": jnp.bool_(shielded)}
        info["cost"] = jnp.float32(now[core.LOST] & ~state.lost)

        draws, time = _draws(tables, key), state.time + 1
        last, following = _packed(day, now, time), _packed(*core.begin_drawn(tables, draws), 0)
        ended = is_midnight = last.step == tables.steps
        several_days = tables.mixture[0].settings.days > 1
        if tables.season or several_days:
            day = core.close_day(tables, day, now)
            morning = _packed(*core.open_day(tables, day, now, draws), time * (not tables.shaped))
            goes_on = day.budget.days_left > 0
            ended = is_midnight & (tables.shaped | ~goes_on)
            following = _where(ended & goes_on, morning, following)
            # A learner bootstraps from the end of several days, so it is shown the next morning.
            shown = _where(ended & tables.season, _packed(day, now, time), morning)
            last = _where(is_midnight, shown, last)

        is_cut = (time >= params.max_steps_in_episode) & ~ended
        state = _where(ended | is_cut, following, last)
        info["terminated"] = terminated = ended & (not several_days)
        info["truncated"] = truncated = ended & several_days | is_cut
        info["final_observation"] = _observe(tables, last)
        reward = jnp.where(is_valid, reward, jnp.nan)
        return _observe(tables, state), state, reward, terminated, truncated, info

    def action_mask(self, state: State, params: Params) -> jax.Array:
        """Return which of discharge, idle and charge are allowed."""
        tables = params._tables()
        return jnp.bool_(masks(tables, _unpacked(tables, state)[1]))  # type: ignore[no-any-return]

    def action_space(self, params: Params | None = None) -> Discrete | Box:
        """Return the Gymnasium env's space. Its `sample` takes a key."""
        return keyed(self.scenario.actions.space())

    def observation_space(self, params: Params | None = None) -> Discrete | Box:
        """Return the Gymnasium env's space. Its `sample` takes a key."""
        return keyed(self.scenario.observer.space())


def make(id: str, **arguments: Any) -> tuple[JaxEnv, Params]:
    """Return the env and its params, for an id and arguments that `gymnasium.make` takes."""
    made: Any = gymnasium.make(id, **arguments)
    if not isinstance(made.unwrapped, BatteryArbitrageEnv):
        raise BatteryEnvError(f"{id} is not an env of battery-env. Try BatteryArbitrage-v1.")
    tables, limit = made.unwrapped._tables, made.spec.max_episode_steps
    # Without `device_put`, JAX would compile a conversion for each table.
    arrays = {name: _in_32_bits(table) for name, table in jax.device_put(tables.arrays).items()}
    rules = tables.replace(arrays={}, **dict.fromkeys(arrays))
    penalty = tables.shaped_penalty * PENALTY_UNIT if tables.season else tables.penalty
    steps = (tables.steps - tables.start_step) * (tables.shaped or tables.episode_days[0])
    params = Params(jnp.float32(penalty), limit or steps, arrays, rules)
    return JaxEnv(params), params


def _in_32_bits(value: Any) -> jax.Array:
    """Fix a value's type, which `scan` needs of a state, also when JAX is set to 64 bits."""
    kind = jnp.result_type(value).kind
    return jnp.asarray(value, {"b": jnp.bool_, "f": jnp.float32}.get(kind, jnp.int32))


def _packed(day: core.Day, now: core.State, time: Any) -> State:
    state = State(day.number, day.budget, day.first_soc, day.draw, day.opens, *now, time)
    return jax.tree.map(_in_32_bits, state)  # type: ignore[no-any-return]


def _unpacked(tables: Tables, state: State) -> tuple[core.Day, core.State]:
    day = core.Day(tables, state.day, state.budget, state.first_soc, state.draw, state.opens)
    return day, (state.step, state.node, state.worth, state.lost)


def _draws(tables: Tables, key: jax.Array) -> Draws:
    day, soc, *more = jax.random.uniform(key, (4 if any(tables.more_draws) else 2,), jnp.float32)
    return Draws(day, soc, more[0], 2 * more[1] - 1) if more else Draws(day, soc)


def _observe(tables: Tables, state: State) -> jax.Array:
    now, decided = _unpacked(tables, state), dict[int, Any]()
    write_decided(tables, *now, decided)
    observation = tables.rows[row_of(tables, *now)]
    for column, value in decided.items():  # `where` fuses with the lookup, and `.at` does not
        observation = jnp.where(jnp.arange(len(observation)) == column, value, observation)
    return observation  # type: ignore[no-any-return]


def _where(which: Any, new: State, old: State) -> State:
    return jax.tree.map(partial(jnp.where, which), new, old)  # type: ignore[no-any-return]
