"""Model predictive control: correct the forecast by today's prices so far, and plan again."""

from dataclasses import replace

import numpy as np

from battery_env.arrays import FloatArray, IntArray
from battery_env.prices.days import block_means
from battery_env.progress import tracked
from battery_env.scenario import Scenario
from policies.base import Abilities, View
from policies.dp.induction import NEARLY, mean_best_value
from policies.morning import PerPlay, note
from policies.planners.forecast_errors import (
    LARGEST,
    Errors,
    Frame,
    Tomorrow,
    equally_likely,
    fit_ridge,
)
from policies.planners.pacing import digests_of, distinct_rows
from policies.planners.planner import FutureValues, Planner

_KERNEL_STEPS = 36_000  # days x steps that the kernel model keeps, the latest first
_KERNEL_PENALTY, _CASES = 3.0, 9
_ROWS_AT_ONCE = 128  # of the kernel, so that they stay in the processor's cache
_OWN_NOISE = 0.3  # the share of an error that is specific to one step, which a trade can react to
_SURPRISES = np.array([-1.5, 0.0, 1.5])  # the prices that a bid plans for, in standard deviations


class MPC(Planner):
    """Model predictive control: each step, corrects the forecast, replans and takes one action.

    The plan keeps the band, and allows for price noise, so it keeps room for a spike. With
    `price_lag` a trade cannot react to a spike, so it plans on mean prices, even for this step.
    With `bids` it plans three times: for a low, a typical and a high price at this step.

    At steps shorter than an hour, it plans the whole day once an hour. In between it replans only
    to the end of the next hour, with the whole-day plan's values as terminal values.

    With `carry_over`, it values energy at midnight by a plan for tomorrow. With `budget`, it also
    plans without the band, and follows that plan if it gains more than the price of a miss (the
    Lagrange multiplier). `max_cycles` caps its mean cycles a day.
    """

    any_power = True
    _first_plan = PerPlay[int](0)

    def __init__(
        self, scenario: Scenario, *, budget: bool = False, max_cycles: float | None = None
    ) -> None:
        super().__init__(scenario)
        self.cap_cycles(max_cycles)
        self.plan_for_misses(budget)
        self._seen = int(not scenario.settings.price_lag)  # 1 if the step's own price is known
        self._bids = scenario.settings.bids and not self._seen
        self.memory_size = 1 + scenario.steps + sum(map(len, self.grids))
        traded = range(scenario.start_step, scenario.steps)
        cases = sum(self._horizon(step) - step for step in traded) * _CASES * (1 + self._bids)
        self.work_per_day = cases * self.grids[0].size * len(self.grids)
        self.seen_days |= digests_of(scenario, budget)
        self._errors = past = Errors(scenario, budget)
        self._correctors: dict[int, _Corrector] = {}
        for step in tracked(range(scenario.start_step, scenario.steps - self._seen), "Fitting mpc"):
            to_come = past.errors[:, step + self._seen : self._horizon(step)]
            inputs = self._inputs(step, past.forecast, past.seen)
            # Tuning the ridge penalty is slow, so an hour's later steps reuse its second step's.
            shared = step % self.per_hour > 1 and step - 1 in self._correctors
            penalty = self._correctors[step - 1].penalty if shared else None
            self._correctors[step] = _Corrector(
                inputs, to_come, scenario.steps, penalty, self._bids
            )
        self._settle = 0.0 if scenario.settings.carry_over else NEARLY
        self._tomorrows = {
            step: Tomorrow(past, self._inputs(step, past.forecast, past.seen), scenario)
            for step in traded
            if scenario.settings.carry_over and self._horizon(step) == scenario.steps
        }

    @property
    def abilities(self) -> Abilities:
        return replace(super().abilities, skim_until=self._skim_until)

    def _skim_until(self, step: int) -> None:
        """Skip planning before this step's hour, which starts with a plan for the whole day."""
        note(self, _first_plan=step - step % self.per_hour)

    def never_missing(self) -> "MPC":
        """Return an MPC that plans only within the band."""
        return MPC(self.scenario, max_cycles=self.max_cycles) if self.spends else self

    def _handover(self, step: int) -> int:
        """Return the step that ends the next hour."""
        return min((step // self.per_hour + 2) * self.per_hour, self.lattice.steps)

    def _horizon(self, step: int) -> int:
        """Return the step at which the plan made at `step` ends."""
        whole_day = step % self.per_hour == 0 or step == self.scenario.start_step
        return self.lattice.steps if whole_day else self._handover(step)

    def look_ahead(self, view: View, memory: FloatArray) -> FutureValues:
        steps, frame = self.lattice.steps, self._errors.frame(view.forecast)
        seen, at_handover = memory[:, :steps], memory[:, steps:]
        seen[:, view.step] = self._errors.observed(view.step, view.price, frame)
        if view.step < self._first_plan:
            flat = [np.zeros((len(grid), len(seen), 1)) for grid in self.grids]
            return FutureValues(view.price[:, None], flat)
        hourly, so_far = view.forecast[:, :: self.per_hour], seen[:, : view.step + 1]
        rows, back = distinct_rows(hourly, so_far, np.nan_to_num(view.tomorrow, nan=np.inf))
        kept = at_handover[rows].T.reshape(len(self.grids), -1, len(rows))
        prices, futures = self._plan(view, rows, seen[rows], kept)
        at_handover[:] = kept.reshape(-1, len(rows)).T[back]
        futures = [each[:, back] for each in futures]
        return FutureValues(prices[back], futures, settle=self._settle)

    def _plan(
        self, view: View, rows: IntArray, seen: FloatArray, kept: FloatArray
    ) -> tuple[FloatArray, list[FloatArray]]:
        """Return the prices and the futures of `FutureValues`, for these `rows` of the view.

        `kept` (grids, points, batch) holds the terminal values at `_handover`; it changes in place.
        """
        now, price, frame = view.step, view.price[rows], self._errors.frame(view.forecast[rows])
        horizon, handover = self._horizon(now), self._handover(now)
        futures = list(kept[..., None] * (horizon < self.lattice.steps))
        inputs, corrector = self._inputs(now, frame.forecast, seen), self._correctors.get(now)
        if now in self._tomorrows:
            at_midnight = self._tomorrows[now].values(
                self.grids[0], inputs, frame, view.tomorrow[rows]
            )
            futures = [at_midnight[..., None]] * len(kept)
        if corrector is None:
            return price[:, None], futures
        unseen = np.arange(now + self._seen, horizon)
        typical = frame.forecast[:, unseen // self.per_hour] + corrector.errors(inputs)
        # At fine steps, one price says little about the hours after the next.
        surprising = (horizon if self.per_hour == 1 else handover) * self._bids
        own = price[:, None]
        for ahead, step in reversed(list(enumerate(unseen.tolist()))):
            if step + 1 == handover:
                kept[:] = [each[..., each.shape[2] // 2] for each in futures]
            surprises = _SURPRISES if step < surprising else np.zeros(1)
            prices = corrector.likely_prices(ahead, typical[:, ahead], frame, surprises)
            if view.tomorrow.size and self._errors.is_estimated:
                prices = view.forecast[rows, step][None, :, None]
            elif not (self._seen or self._bids):
                prices = prices.mean(axis=0, keepdims=True)
            futures = [np.broadcast_to(each, (len(each), *prices.shape[1:])) for each in futures]
            if step == now:
                own = prices[0]
                continue
            # Once the last target has passed, all grids are alike.
            grids = self.grids[:1] if step >= self.lattice.target.steps[-1] else self.grids
            pairs = zip(grids, futures, strict=False)
            futures = [
                mean_best_value(grid, step, prices, each, self._settle) for grid, each in pairs
            ]
            futures *= len(kept) // len(grids)
        return own, futures

    def _inputs(self, step: int, hourly: FloatArray, errors: FloatArray) -> FloatArray:
        """Return the latest error, two moving averages, the errors by hour, and the day's shape."""
        so_far = errors[:, self.scenario.start_step : step + 1]
        hours_ago = np.arange(so_far.shape[1])[::-1] / self.per_hour
        weights = np.array([0.5, 0.9]) ** hours_ago[:, None]
        # An input that is scaled up is shrunk less by the ridge penalty.
        summary = 2 * np.column_stack([so_far[:, -1], so_far @ (weights / weights.sum(axis=0))])
        by_hour = block_means(so_far, self.per_hour) / 2
        return np.column_stack([summary, by_hour, self._errors.shape(hourly)])


class _Corrector:
    """Predicts the errors still to come: by ridge regression, and then by kernel ridge regression.

    For `bids`, it also learns how much of a surprise at the first step carries on to the others.
    """

    def __init__(
        self, inputs: FloatArray, errors: FloatArray, steps: int, penalty: float | None, bids: bool
    ) -> None:
        from scipy.linalg import cho_factor, cho_solve

        self._linear = fit_ridge(inputs, errors, penalty=penalty)
        self.penalty = self._linear.penalty
        left = errors - self._linear.predict(inputs)
        latest = slice(-(_KERNEL_STEPS // steps), None)
        self._days, self._width = inputs[latest].copy(), inputs.var(axis=0).sum() + 1e-9
        kernel = self._kernel(self._days).T  # in LAPACK's order, which spares a copy
        kernel[np.diag_indices_from(kernel)] += _KERNEL_PENALTY
        self._weights = cho_solve(cho_factor(kernel, overwrite_a=True), left[latest])
        self._carried = np.zeros(left.shape[1])
        if bids:
            surprise = left[:, 0] / (left[:, 0].std() + 1e-9)
            self._carried = surprise @ left / len(left)
            left = left - np.outer(surprise, self._carried)
        self._noise = equally_likely(left.T, _CASES)

    def errors(self, inputs: FloatArray) -> FloatArray:
        """Return (batch, steps to come) the typical errors."""
        parts = np.array_split(inputs, len(inputs) // _ROWS_AT_ONCE + 1)
        nonlinear = np.vstack([self._kernel(part) @ self._weights for part in parts])
        return np.asarray(self._linear.predict(inputs) + nonlinear)

    def _kernel(self, inputs: FloatArray) -> FloatArray:
        """Return (batch, days) the Gaussian kernel between these inputs and the past days'."""
        closeness = 2 * inputs @ self._days.T
        closeness -= (inputs**2).sum(axis=1)[:, None]
        closeness -= (self._days**2).sum(axis=1)
        closeness /= self._width
        return np.exp(closeness, out=closeness)

    def likely_prices(
        self, ahead: int, typical: FloatArray, frame: Frame, surprises: FloatArray
    ) -> FloatArray:
        """Return (cases, batch, surprises) equally likely prices, shrunk toward their mean."""
        offsets = self._noise[ahead, :, None] + self._carried[ahead] * surprises
        squashed = typical.clip(-LARGEST, LARGEST)[:, None] + offsets[:, None]
        prices = frame.unsquash(squashed)
        mean = prices.mean(axis=0)
        return np.asarray(mean + _OWN_NOISE * (prices - mean))
