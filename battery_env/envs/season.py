"""Seasons as arrays: a batch whose episodes step through the rules of the scored game."""

import numpy as np
from numpy.typing import ArrayLike

from battery_env.arrays import AnyArray, BoolArray, FloatArray, IntArray, Observation
from battery_env.envs.batch import EVERY_ENV, Batch, Selection, Trade
from battery_env.scenario import Scenario
from battery_env.scenario.game import Budget, calls_ahead, misses_allowed
from battery_env.scenario.observation import BUDGET, budget_columns
from battery_env.scenario.starts import next_start


def new_batch(scenario: Scenario, size: int) -> Batch:
    """Return the episodes that the scenario's arguments ask for."""
    return (SeasonBatch if scenario.settings.season else Batch)(scenario, size)


class SeasonBatch(Batch):
    """Here `missed` is about the day, and says whether its miss is certain.

    Attributes:
        budget: what was left of each season this morning.
    """

    is_season = True

    def __init__(self, scenario: Scenario, size: int) -> None:
        super().__init__(scenario, size)
        self.budget = budget = Budget(0, 0, scenario.settings.epsilon)
        budget.balance, budget.days_left, budget.calls_left = np.zeros((3, size), dtype=np.int64)
        self._calls = calls_ahead(scenario, self.days)
        self._allowed = np.array(
            [misses_allowed(n, scenario.settings.epsilon) for n in self._calls]
        )
        self._opens = np.zeros(size, dtype=np.int64)
        self._columns = np.zeros((size, 2), dtype=np.float32)
        self._money, self._shielded = np.zeros(size), np.zeros(size, dtype=bool)
        # After a day's last step, `info` still tells of that day: its date, and its last SoC.
        self._evening: dict[str, AnyArray] = {}

    def start(
        self,
        which: Selection = EVERY_ENV,
        day: ArrayLike | None = None,
        level: ArrayLike | None = None,
    ) -> None:
        super().start(which, day, level)
        self.budget.balance[which] = self._allowed[self.day[which]]
        self.budget.calls_left[which] = self._calls[self.day[which]]
        self.budget.days_left[which], self._opens[which] = self.days, 0
        self._show_budget()
        self._money, self._shielded = self._money.copy(), self._shielded.copy()
        self._money[which], self._shielded[which] = 0.0, False
        if self._evening:  # the envs that start again tell of their first morning
            for name, now in self._soc_and_date().items():
                self._evening[name] = self._evening[name].copy()
                self._evening[name][which] = now[which]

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
        return np.asarray(money * self._tables.factors[0])

    def _after_eventful_step(
        self, profit: FloatArray, price: FloatArray, before: IntArray, resting: BoolArray | None
    ) -> tuple[FloatArray, FloatArray]:
        lost = self._tables.lost.take(self._nodes(self._step)) & ~self.missed
        if (bound := self._bound(resting)) is not None:
            lost &= bound
        self.missed |= lost
        reward = self._settled(profit, price)
        if self.ended is not None:
            self._close_day(self.ended & (self.budget.days_left > 0))
        return lost.astype(np.float64), reward

    def _close_day(self, over: BoolArray) -> None:
        self._evening = self._soc_and_date()
        self.budget.close_day(self.missed, self.scenario.called.take(self.day), over)
        self._show_budget()
        going_on = over & (self.budget.days_left > 0)
        self.missed &= ~going_on
        self.day += going_on
        if self.scenario.settings.carry_over:
            np.copyto(self._opens, self._tables.referee.opens.take(self.day), where=going_on)
            self._go_to_morning(going_on)
            return
        initial = self.scenario.initial_levels
        streams, _, drawn = next_start(self._streams, 1, len(initial))
        np.copyto(self._streams, streams, where=going_on)
        self.place(np.where(going_on, initial.take(drawn.view(np.int64)), self.level))
        self._start_day(EVERY_ENV if going_on.all() else going_on)

    def _show_budget(self) -> None:
        shown = budget_columns(self.budget.misses_left, self.budget.calls_left)
        self._columns[:, 0], self._columns[:, 1] = shown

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
