"""Model predictive control: correct the forecast by today's prices so far, and plan again."""

import numpy as np

from battery_env.arrays import FloatArray, IntArray
from battery_env.prices.days import block_means
from battery_env.scenario import Scenario
from policies.base import BasePolicy, View
from policies.budget import Ladder, Paced, distinct_rows, learning_days
from policies.forecast_errors import Errors, Frame, equally_likely, fit_ridge, predict
from policies.grid import planning_grid
from policies.planning import best_action, keep_or_give_up, mean_best_value
from policies.seen_days import digests_of

_KERNEL_STEPS = 36_000  # days x steps that the kernel model keeps, the latest first
_CASES = 9
_OWN_NOISE = 0.3  # most of an error lasts for hours; only a step's own part is worth waiting for
_LARGEST = 25.0  # of a squashed price, so that sinh stays finite


class MPC(Paced, BasePolicy):
    """At every step, takes the first action of the best in-band plan for the corrected forecast.

    The plan allows for some noise around that forecast, so it keeps room for a spike. With
    `price_lag` a spike cannot be answered, so it plans on mean prices, this step's included.

    At steps finer than an hour, it plans the whole day once an hour. In between it plans again only
    to the end of the next hour, where that plan's values take over.

    With `budget`, it also plans without the band, and follows that plan while it gains more than
    the price of a miss.
    """

    def __init__(self, scenario: Scenario, *, budget: bool = False) -> None:
        super().__init__(scenario)
        self._grids = [planning_grid(self.lattice)]
        if budget:
            self._grids.append(planning_grid(self.lattice, in_band=False))
            self.climb(Ladder.fit(learning_days(scenario, budget)), scenario.settings.epsilon)
        else:
            self.offered = self.lattice.safe
        self._lag, self._per_hour = scenario.settings.price_lag, round(1 / scenario.step_hours)
        self.memory_size = 1 + scenario.steps + sum(map(len, self._grids))
        self.seen_days = frozenset(digests_of(scenario, budget))
        self._errors = past = Errors(scenario, budget)
        hourly = past.forecast[:, :: self._per_hour]
        self._correctors: dict[int, _Corrector] = {}
        for step in range(scenario.start_step, scenario.steps - 1 + self._lag):
            to_come = past.errors[:, step + 1 - self._lag : self._horizon(step)]
            inputs = self._inputs(step, hourly, past.seen)
            # The search for a penalty is most of the cost, so an hour's steps share the second's.
            shared = step % self._per_hour > 1 and step - 1 in self._correctors
            penalty = self._correctors[step - 1].penalty if shared else None
            self._correctors[step] = _Corrector(inputs, to_come, scenario.steps, penalty)

    def _handover(self, step: int) -> int:
        """Return the step that ends the next hour."""
        return min((step // self._per_hour + 2) * self._per_hour, self.lattice.steps)

    def _horizon(self, step: int) -> int:
        """Return the step up to which this one plans."""
        whole_day = step % self._per_hour == 0 or step == self.scenario.start_step
        return self.lattice.steps if whole_day else self._handover(step)

    def act(self, view: View, memory: FloatArray) -> IntArray:
        steps, hourly = self.lattice.steps, view.forecast[:, :: self._per_hour]
        missed, seen, at_handover = memory[:, 0], memory[:, 1 : 1 + steps], memory[:, 1 + steps :]
        seen[:, view.step] = self._errors.read(view.step, view.price, view.forecast)[2]
        rows, back = distinct_rows(hourly, seen[:, : view.step + 1])
        kept = at_handover[rows].T.reshape(len(self._grids), -1, len(rows))
        price, futures = self._plan(
            view.step, view.price[rows], view.forecast[rows], seen[rows], kept
        )
        at_handover[:] = kept.reshape(-1, len(rows)).T[back]
        price, (future, *free) = price[back], [each[:, back] for each in futures]
        if not free:
            return best_action(self._grids[0], view.step, view.level, price, future)
        grids, costs = (self._grids[0], self._grids[1]), self.miss_prices(hourly)
        return keep_or_give_up(
            grids, view.step, view.level, price, (future, free[0]), costs, missed
        )

    def _plan(
        self, now: int, price: FloatArray, forecast: FloatArray, seen: FloatArray, kept: FloatArray
    ) -> tuple[FloatArray, list[FloatArray]]:
        """Return the price to act on, and on each grid the (knots, batch) value after this step.

        `kept` (grids, knots, batch) holds the values at the handover, and is updated in place.
        """
        horizon, last_target = self._horizon(now), self.lattice.target.steps[-1]
        frame, hourly, _ = self._errors.read(now, price, forecast)
        futures = list(kept * (horizon < self.lattice.steps))
        if corrector := self._correctors.get(now):
            unseen = np.arange(now + 1 - self._lag, horizon)
            errors = corrector.errors(self._inputs(now, hourly, seen))
            typical = hourly[:, unseen // self._per_hour] + errors
            for ahead, step in reversed(list(enumerate(unseen.tolist()))):
                if step + 1 == self._handover(now):
                    kept[:] = futures
                prices = corrector.likely_prices(ahead, typical[:, ahead], frame)
                if self._lag:
                    prices = prices.mean(axis=0, keepdims=True)
                if step == now:
                    price = prices[0]
                elif step >= last_target:  # from there on, all grids are alike
                    futures = [mean_best_value(self._grids[0], step, prices, futures[0])] * len(
                        kept
                    )
                else:
                    pairs = zip(self._grids, futures, strict=True)
                    futures = [mean_best_value(grid, step, prices, each) for grid, each in pairs]
        return price, futures

    def _inputs(self, step: int, hourly: FloatArray, errors: FloatArray) -> FloatArray:
        """Return the latest error, two fading means, the errors by hour, and the day's shape."""
        so_far = errors[:, self.scenario.start_step : step + 1]
        hours_ago = np.arange(so_far.shape[1])[::-1] / self._per_hour
        weights = np.array([0.5, 0.9]) ** hours_ago[:, None]
        # The factors say which inputs the ridge penalty should spare.
        summary = 2 * np.column_stack([so_far[:, -1], so_far @ (weights / weights.sum(axis=0))])
        return np.column_stack([summary, block_means(so_far, self._per_hour) / 2, hourly])


class _Corrector:
    """Predicts the errors still to come: by ridge regression, and then by similar days."""

    def __init__(
        self, inputs: FloatArray, errors: FloatArray, steps: int, penalty: float | None
    ) -> None:
        from sklearn.kernel_ridge import KernelRidge

        self._linear = fit_ridge(inputs, errors, penalty=penalty)
        self.penalty: float = self._linear.alpha
        left = errors - predict(self._linear, inputs)
        latest = slice(-(_KERNEL_STEPS // steps), None)
        width = inputs.var(axis=0).sum() + 1e-9
        self._similar = KernelRidge(3.0, kernel="rbf", gamma=1 / width).fit(
            inputs[latest], left[latest]
        )
        self._noise = equally_likely(left.T, _CASES)

    def errors(self, inputs: FloatArray) -> FloatArray:
        """Return (batch, steps to come) the typical errors."""
        return predict(self._linear, inputs) + predict(self._similar, inputs)

    def likely_prices(self, ahead: int, typical: FloatArray, frame: Frame) -> FloatArray:
        """Return (cases, batch) prices around the mean, which spikes lift above the typical one."""
        squashed = typical.clip(-_LARGEST, _LARGEST)[:, None] + self._noise[ahead]
        prices = frame.unsquash(squashed).T.copy()
        mean = prices.mean(axis=0)
        return np.asarray(mean + _OWN_NOISE * (prices - mean))
