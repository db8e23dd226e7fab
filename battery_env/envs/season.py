"""Seasons as arrays: a batch whose episodes step through the rules of the scored game."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from battery_env.arrays import AnyArray, BoolArray, FloatArray, IntArray, Observation
from battery_env.envs.batch import EVERY_ENV, Batch, Selection, Trade
from battery_env.errors import warn
from battery_env.scenario.game import Budget, calls_ahead, misses_allowed
from battery_env.scenario.mixture import Mixture
from battery_env.scenario.observation import BUDGET, budget_columns
from battery_env.scenario.rewards import shaping


def new_batch(mixture: Mixture, size: int) -> Batch:
    """Return the episodes that the scenarios' arguments ask for."""
    season = mixture[0].settings.season
    batch = (SeasonBatch if season else Batch)(mixture, size)
    if season is True and size > len(mixture):
        warn(
            f"A season of all days starts on the first, so these {size:,} envs play the same days "
            "at the same time. To learn from different days, give season=30."
        )
    return batch


class SeasonBatch(Batch):
    """Here `missed` is about the day, and says whether its miss is certain.

    A `shaped` season rests at each midnight as if it had ended, and `start` goes on with it.

    Attributes:
        budget: what was left of each season this morning.
    """

    is_season = True

    def __init__(self, mixture: Mixture, size: int) -> None:
        super().__init__(mixture, size)
        self.budget = budget = Budget(0, 0, 0.0)
        budget.balance, budget.days_left, budget.calls_left = np.zeros((3, size), dtype=np.int64)
        calls = [(calls_ahead(each, each.episode_days), each.settings.epsilon) for each in mixture]
        self._calls = np.concatenate([days for days, _ in calls])
        self._allowed = np.array([misses_allowed(n, share) for days, share in calls for n in days])
        self._shaped = self.scenario.settings.shaped
        self._opens = np.zeros(size, dtype=np.int64)
        self._columns, self._pace = np.zeros((size, 2), dtype=np.float32), np.zeros(size)
        self._money, self._shielded = np.zeros(size), np.zeros(size, dtype=bool)
        # After a day's last step, `info` still tells of that day: its date, and its last SoC.
        self._evening: dict[str, AnyArray] = {}

    def start(
        self,
        which: Selection = EVERY_ENV,
        day: ArrayLike | None = None,
        level: ArrayLike | None = None,
    ) -> None:
        new = np.zeros(self.size, dtype=bool)
        new[which] = True
        if self._shaped and self.ended is not None and day is None and level is None:
            going_on = new & self.ended & (self.budget.days_left > 0)
            self._open_day(going_on)
            new &= ~going_on
        super().start(new, day, level)
        self.budget.balance[new] = self._allowed[self.day[new]]
        self.budget.calls_left[new] = self._calls[self.day[new]]
        self.budget.days_left[new], self._opens[new] = self._lengths[self.drawn[new]], 0
        self._show_budget()
        self._money, self._shielded = self._money.copy(), self._shielded.copy()
        self._money[which], self._shielded[which] = 0.0, False
        if self._evening:  # the envs that start again tell of their first morning
            for name, now in self._soc_and_date().items():
                self._evening[name] = self._evening[name].copy()
                self._evening[name][which] = now[which]

    def seed(self, seed: int | Sequence[int | None], which: Selection = EVERY_ENV) -> None:
        super().seed(seed, which)
        if self._shaped:  # a seed starts a new season
            self.budget.days_left[which] = 0

    def _soc_and_date(self) -> dict[str, AnyArray]:
        return {"soc": self.socs(), "day": self.dates()}

    def stop(self, which: BoolArray) -> None:
        super().stop(which)
        self.budget.days_left[which] = self.budget.calls_left[which] = 0

    def trade(self, chosen: IntArray) -> Trade:
        self._evening = {}
        if self._ticks + 1 < self._calm_steps:
            self._shielded = np.zeros(self.size, dtype=bool)
        else:
            spent = self.budget.balance <= 0
            if (called := self._bound()) is not None:
                spent &= called
            chosen, self._shielded = self._tables.referee.carried_out(
                chosen, self.step_index, self.level, spent, self._opens
            )
        return super().trade(chosen)

    def _scaled(self, money: FloatArray) -> FloatArray:
        self._money = money
        return np.asarray(money * self._factor)

    def _after_eventful_step(
        self, profit: FloatArray, price: FloatArray, before: IntArray, resting: BoolArray | None
    ) -> tuple[FloatArray, FloatArray]:
        cost = self._note_losses(self._nodes(self._step), self._bound(resting)).astype(np.float64)
        self.missed |= self.lost
        reward = self._settled(profit, price)
        if self._shaped:
            reward -= shaping(self._pace, cost, self._shielded)
        if self.ended is not None:
            over = self.ended if resting is None else self.ended & ~resting
            self._evening, called = self._soc_and_date(), self._tables.called
            self.budget.close_day(self.missed, called is None or called.take(self.day), over)
            self._show_budget()
            if not self._shaped:
                self._open_day(over & (self.budget.days_left > 0))
        return cost, reward

    def _open_day(self, going_on: BoolArray) -> None:
        self.missed &= ~going_on
        self.day += going_on
        which = EVERY_ENV if going_on.all() else going_on
        if self.scenario.settings.carry_over:
            self._opens[which] = self._tables.referee.opens.take(self.day[which])
        else:
            levels = self.level.copy()
            levels[which] = self._draw_start(which, self.drawn[which])[1]
            self.place(levels)
        if self.scenario.settings.carry_over and not self._shaped:
            self._go_to_morning(which)  # the stored energy's worth is carried on
        else:
            self._start_day(which)

    def _show_budget(self) -> None:
        self._pace, nearness = budget_columns(self.budget.misses_left, self.budget.calls_left)
        self._columns[:, 0], self._columns[:, 1] = self._pace, nearness

    def observe(self) -> Observation:
        observations = super().observe()
        # Two float32 as one int64 are written in one pass.
        observations[:, BUDGET].view(np.int64)[:] = self._columns.view(np.int64)
        return observations

    def info(self, price: FloatArray, profit: FloatArray, cost: FloatArray) -> dict[str, AnyArray]:
        info = super().info(price, profit, cost)
        info["settled_profit"], info["shielded"] = self._money, self._shielded
        info["is_success"] = self.budget.balance >= 0
        return info | self._evening
