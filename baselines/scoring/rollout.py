"""Playing a policy through every day of a scenario. It gets the env's observations alone."""

import numpy as np

from baselines.scoring.clock import first_steps
from baselines.scoring.episodes import Episodes, span_of, starting_levels
from battery_env.arrays import IntArray
from battery_env.envs.batch import Batch
from battery_env.scenario import Scenario
from policies.adapters import as_policy
from policies.base import Policy, PolicyLike, State
from policies.trust import is_trusted

_STEPS_AT_ONCE = 2**16  # days x steps; a larger split is played in parts that fit the cache


def rollout(
    policy: PolicyLike,
    scenario: Scenario,
    seed: int = 0,
    *,
    carry_over: bool = False,
) -> Episodes:
    """Play each day once. Code that is not trusted plays one day at a time, in order."""
    agent, first = as_policy(policy, scenario), starting_levels(scenario, seed)
    span = span_of(scenario, carry_over)
    if is_trusted(agent):
        return Episodes(scenario, _by_guessing(agent, scenario, first, span), span)
    return Episodes(scenario, _in_order(agent, scenario, first, span), span)


def play_drawn(
    agent: Policy,
    scenario: Scenario,
    first: IntArray,
    at_once: int | None = None,
    resume: tuple[int, int] | None = None,
) -> Episodes:
    """Play days that a model drew, from the levels `first`.

    Args:
        at_once: the most days in a row that give nothing away of each other. Code that is not
            trusted gets no more in one batch.
        resume: a step, and the level that every day is put on there, whatever came before.
    """
    days, opens = np.arange(len(first)), first_steps(scenario, 1)
    groups = [days] if at_once is None or is_trusted(agent) else days.reshape(-1, at_once)
    levels = np.concatenate(
        [_together(agent, scenario, each, first[each], opens, resume) for each in groups]
    )
    if resume is not None:
        levels[:, : resume[0] - scenario.start_step + 1] = resume[1]
    return Episodes(scenario, levels)


def parts_of(days: int, steps: int) -> list[IntArray]:
    """Return the positions of the days that are played together, the largest part first."""
    return np.array_split(np.arange(days), (days * steps - 1) // _STEPS_AT_ONCE + 1)


def _in_order(agent: Policy, scenario: Scenario, first: IntArray, span: int) -> IntArray:
    batch, state = Batch(scenario, 1, day_by_day=True), None
    paths: list[IntArray] = []
    opens = first_steps(scenario, span)
    for day, level in enumerate(first):
        batch.start(day=day, level=paths[-1][0, -1] if day % span else level)
        path, state = _finish_day(
            agent, batch, state, day % scenario.settings.days == 0, opens[[day]]
        )
        paths.append(path)
    return np.concatenate(paths)


def _by_guessing(agent: Policy, scenario: Scenario, first: IntArray, span: int) -> IntArray:
    """Play all days at once, and then again those that did not start where the day before ended.

    Most policies soon forget their first SoC, so a few rounds give what playing in order would.
    """
    days, opens = np.arange(len(first)), first_steps(scenario, span)
    levels, before = _together(agent, scenario, days, first, opens), 2 * len(days)
    while len(wrong := days[(days % span > 0) & (levels[:, 0] != np.roll(levels[:, -1], 1))]):
        if len(wrong) > 0.95 * before:  # this one does not: play only the days whose start is sure
            wrong, before = wrong[np.unique(wrong // span, return_index=True)[1]], 0
        else:
            before = len(wrong)
        levels[wrong] = _together(agent, scenario, wrong, levels[wrong - 1, -1], opens)
    return levels


def _together(
    agent: Policy,
    scenario: Scenario,
    days: IntArray,
    first: IntArray,
    opens: IntArray,
    resume: tuple[int, int] | None = None,
) -> IntArray:
    paths = []
    for part in parts_of(len(days), scenario.steps):
        whole = len(part) == len(scenario.days)  # which shares the scenario's observations
        batch = Batch(scenario if whole else scenario.part(days[part]), len(part), day_by_day=True)
        batch.start(day=np.arange(len(part)), level=first[part])
        paths.append(_finish_day(agent, batch, None, True, opens[days[part]], resume)[0])
    return np.concatenate(paths)


def _finish_day(
    agent: Policy,
    batch: Batch,
    state: State,
    new: bool,
    opens: IntArray,
    resume: tuple[int, int] | None = None,
) -> tuple[IntArray, State]:
    """Play to the end of the day. Before its step in `opens`, a battery holds."""
    levels, held = [batch.level], opens.max() - batch.scenario.start_step
    while batch.ended is None:
        starting = np.full(batch.size, new and len(levels) == 1)
        actions, state = agent.predict(
            batch.observe(), state=state, episode_start=starting, deterministic=True
        )
        batch.step(actions)
        if len(levels) <= held:
            batch.place(np.where(batch.step_index <= opens, levels[0], batch.level))
        if resume is not None and batch.step_index[0] == resume[0]:
            batch.place(np.full(batch.size, resume[1]))
        levels.append(batch.level)
    return np.stack(levels, axis=1), state
