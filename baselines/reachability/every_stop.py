"""One backtest with carry-over for each stopping step, without playing the policy for each.

Until its stop, a day goes as it would without one. So a deterministic policy with no memory of
other days plays each day once from each first SoC, and all backtests reuse those paths.
"""

from collections.abc import Iterator

import numpy as np

from baselines.reachability.backtests import called_days, replay
from baselines.scoring.episodes import Episodes, starting_levels
from baselines.scoring.play import by_guessing
from baselines.scoring.player import Past, Paths, Player
from battery_env.arrays import AnyArray, IntArray
from battery_env.core.showing import observe
from battery_env.core.state import level_of, moved_to
from battery_env.core.step import step
from battery_env.progress import tracked
from battery_env.scenario import Scenario
from battery_env.scenario.game import Referee
from battery_env.scenario.observation import shows_a_call
from policies.base import Policy
from policies.morning import Morning, playing
from policies.shield import StopAt, after_stop

_MAX_STEPS = 50_000_000  # the cache of paths is emptied at this size, which takes 200 MB


def replay_every_stop(
    policy: Policy, scenario: Scenario, rule: str, seed: int
) -> Iterator[tuple[StopAt, Episodes]]:
    """Yield a `StopAt` for each step from 0 on, with the episodes that `replay` would give."""
    player, first = _StoppingPlayer(policy, scenario, rule), starting_levels(scenario, seed)
    own = player.abilities
    for steps in tracked(range(scenario.steps - scenario.start_step + 1), "Trying each stop"):
        stopped = StopAt(policy, scenario, steps, rule)
        if not own.in_batches or own.draws or own.max_cycles is not None:
            yield stopped, replay(stopped, scenario, seed)
            continue
        player.stop = steps
        with playing():
            levels = by_guessing(player, first)["level"]
        yield stopped, called_days(Episodes(player.scenario, levels, player.referee.span), scenario)


class _StoppingPlayer(Player):
    """Follows the policy for `stop` steps and then the rule, on the days that `StopAt` stops."""

    def __init__(self, policy: Policy, scenario: Scenario, rule: str) -> None:
        self.stop = scenario.steps - scenario.start_step
        unstopped = StopAt(policy, scenario, self.stop, rule)
        super().__init__(unstopped, Referee(scenario.replace(season=False)), Past(), None)
        self._actions, self._stops_every_day = after_stop(scenario, rule), unstopped.by_call is None
        self._played: dict[tuple[int, int, float], AnyArray] = {}  # by day, level and misses left

    def side_by_side(self, days: IntArray, levels: IntArray, left: Morning | None = None) -> Paths:
        """Return records with only the "level" and "missed"."""
        scenario, (misses_left, days_left) = self.scenario, self.left_on(days, left)
        keys = list(zip(days.tolist(), levels.tolist(), misses_left[:, 0].tolist(), strict=True))
        if len(self._played) * misses_left.shape[1] * scenario.steps > _MAX_STEPS:
            self._played.clear()
        if new := [n for n, key in enumerate(keys) if key not in self._played]:
            own = left and Morning(misses_left[new], days_left[new])
            played = super().side_by_side(days[new], levels[new], own)["level"].astype(np.int32)
            self._played.update(zip([keys[n] for n in new], played, strict=True))
        path = np.concatenate([self._played[key] for key in keys])

        rows, now = days.repeat(misses_left.shape[1]), scenario.start_step + self.stop
        tables, day, state = self.begin(rows, path[:, 0], misses_left.ravel())
        stops = shows_a_call(observe(tables, day, state)) | self._stops_every_day
        state = moved_to(tables, day, (now, *state[1:]), path[:, self.stop])[1]
        for taken, clock in enumerate(range(now, scenario.steps), self.stop + 1):
            state = step(tables, day, state, self._actions[clock, level_of(tables, state)])[0]
            np.copyto(path[:, taken], level_of(tables, state), where=stops)

        paths = np.zeros(path.shape, [("level", "i8"), ("missed", "?")])
        misses = scenario.lattice.misses[np.arange(scenario.start_step, scenario.steps + 1), path]
        paths["level"], paths["missed"][:, -1] = path, scenario.called[rows] & misses.any(axis=1)
        return paths.reshape(*misses_left.shape, -1)
