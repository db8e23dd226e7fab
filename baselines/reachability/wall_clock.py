"""A day's steps on the wall clock, which skips or repeats an hour twice a year.

A backtest counts steps from midnight. An operator's promise is for a time on the wall, so a
question about one day is put to the policy at the step that this clock shows.
"""

from dataclasses import dataclass

import numpy as np

from battery_env.arrays import FloatArray, IntArray
from battery_env.prices.intervals import DAY, HOUR, MINUTE, midnights, wall_clock


@dataclass(frozen=True, eq=False)
class WallClock:
    """`shown` is the step that the clock shows, after each number of steps since midnight."""

    shown: IntArray

    @classmethod
    def on(cls, date: np.datetime64, timezone: str | None, step_minutes: int) -> "WallClock":
        """Return the clock of one day."""
        dates, step = np.array([date], "datetime64[D]"), step_minutes * MINUTE
        instants = midnights(dates, timezone) + np.arange(0, DAY + 2 * HOUR + 1, step)
        return cls((wall_clock(instants, timezone) - dates.astype(np.int64) * DAY) // step)

    def steps_until(self, step: int, elapsed: int = 0) -> int:
        """Return how many steps pass, after `elapsed` of them, until the clock shows `step`."""
        return int(np.argmax(self.shown[elapsed:] >= step))

    def planning_step(self, elapsed: int, targets: tuple[int, ...]) -> int:
        """Return the step to ask a policy at, so that it never counts on a skipped hour."""
        now = int(self.shown[elapsed])
        target = next((each for each in targets if each > now), now)
        return max(now, target - self.steps_until(target, elapsed))

    def arrange(self, values: FloatArray, steps: int, unknown: float) -> FloatArray:
        """Return the first `steps` by this clock, of `values` that are in the order of time.

        A skipped step repeats the value before it, and a repeated step takes its later value.
        """
        passed = self.shown[: len(values)] <= np.arange(steps)[:, None]
        latest = (passed * np.arange(1, len(values) + 1)).max(axis=1, initial=0)
        return np.asarray(np.append(unknown, values)[latest])
