"""Days as they were played, and what they earned."""

from dataclasses import dataclass, field

import numpy as np

from battery_env.arrays import BoolArray, FloatArray, IntArray
from battery_env.battery.settlement import settlement
from battery_env.core.state import begin
from battery_env.core.step import step
from battery_env.core.tables import Tables
from battery_env.errors import whole_number
from battery_env.scenario import Scenario
from battery_env.scenario.mixture import Mixture
from policies.base import State


@dataclass(frozen=True, eq=False)
class Episodes:
    """One SoC trajectory for each day of `scenario`.

    Attributes:
        levels: (days, steps traded + 1) the SoCs, as indices into the lattice.
        span: the SoC carries over within each run of this many days.
        bids: (days, steps traded, 2) in money, after any shield (safety filter); None without bids.
        shielded_days: the number of days on which the budget's shield changed a trade.
        earlier: if play began in mid-day, the levels up to then, which all days share. They count
            for misses but earn nothing, since `levels` is constant over those steps.
        asked: `levels`, flattened, up to the first trade that the budget's shield changed. The last
            entry is where the policy's own trade would have led.
        memory: the agent's state after the last step that it played.
        in_reach: false if play began in mid-day from a real SoC too far from the band to reach it.
    """

    scenario: Scenario
    levels: IntArray
    span: int = 1
    bids: FloatArray | None = None
    shielded_days: int = 0
    earlier: IntArray = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    asked: IntArray = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    memory: State = None
    in_reach: bool = True

    @property
    def socs(self) -> FloatArray:
        """(days, steps traded + 1) MWh, from the initial SoC on."""
        return self.scenario.lattice.socs[self.levels]

    @property
    def actions(self) -> IntArray:
        """(days, steps traded) whether each step discharged (0), idled (1) or charged (2)."""
        return np.sign(np.diff(self.levels)) + 1

    @property
    def sold(self) -> FloatArray:
        """(days, steps traded) MWh delivered to the grid, negative for a purchase."""
        return self.scenario.lattice.trade(self.levels[:, :-1], self.levels[:, 1:])[0]

    @property
    def cash(self) -> FloatArray:
        """(days, steps traded) what each step earned."""
        prices = self.scenario.days.prices[:, self.scenario.start_step :]
        return self.scenario.lattice.earned(prices, self.levels[:, :-1], self.levels[:, 1:])

    @property
    def profits(self) -> FloatArray:
        """(days,) cash alone, with no penalty."""
        return np.asarray(self.cash.sum(axis=1))

    @property
    def opening_socs(self) -> FloatArray:
        """(days,) the SoC that each day's run began with."""
        days = np.arange(len(self.levels))
        return np.asarray(self.scenario.lattice.socs[self.levels[days - days % self.span, 0]])

    @property
    def settled_profits(self) -> FloatArray:
        """(days,) cash, plus the day's change in the value of the energy gained in its run.

        Over a run, they add up to its cash plus one settlement at its last price.
        """
        lattice, days = self.scenario.lattice, np.arange(len(self.levels))
        gained = lattice.socs[self.levels[:, -1]] - self.opening_socs
        worth = settlement(lattice.battery, gained, self.scenario.days.prices[:, -1])
        return np.asarray(self.profits + worth - np.where(days % self.span, np.roll(worth, 1), 0))

    @property
    def cycles(self) -> FloatArray:
        """(days,) the energy taken out of the battery, over its usable capacity."""
        low, high = self.scenario.usable_range
        return np.asarray((-np.diff(self.socs)).clip(0).sum(axis=1) / (high - low or 1.0))

    @property
    def misses(self) -> BoolArray:
        """(days, steps traded + 1) where a target was missed."""
        steps = np.arange(self.scenario.start_step, self.scenario.steps + 1)
        outside = self.scenario.lattice.misses[steps, self._whole_day]
        return np.asarray(outside & self.scenario.called[:, None])

    @property
    def shortfalls(self) -> FloatArray:
        """(days,) the largest distance from the band at any target, in MWh."""
        distances = self.scenario.lattice.band_distance[self._whole_day]
        return np.asarray((self.misses * distances).max(axis=1))

    @property
    def _whole_day(self) -> IntArray:
        levels = self.levels.copy()
        levels[:, : len(self.earlier)] = self.earlier
        return levels

    @property
    def clean(self) -> BoolArray:
        """(days, steps traded + 1) whether no target has been missed so far."""
        return np.asarray(self.misses.cumsum(axis=1) == 0)

    @property
    def in_band(self) -> BoolArray:
        """(days,) whether every target was met. A day that is not called has none."""
        return np.asarray(~self.misses.any(axis=1))

    @property
    def kept(self) -> BoolArray:
        """`in_band` on the called days only, which are those that the chance constraint covers."""
        return np.asarray(self.in_band[self.scenario.called])

    @property
    def returns(self) -> FloatArray:
        """(days,) the sum of the daily env's rewards."""
        tables = Tables(Mixture([self.scenario.replace(season=False)]))
        day, state = begin(tables, np.arange(len(self.levels)), self.levels[:, 0])
        total = np.zeros(len(self.levels))
        for taken, clock in enumerate(range(tables.start_step, tables.steps)):
            leads_to = self.scenario.lattice.at(clock).next_level[self.levels[:, taken]]
            action = (leads_to == self.levels[:, taken + 1, None]).argmax(axis=1)
            state, (reward, *_) = step(tables, day, state, action)
            total += reward
        return total


def starting_levels(scenario: Scenario, seed: int, among: IntArray | None = None) -> IntArray:
    """Draw each day's first level, by default `among` the scenario's initial ones.

    The same seed gives the same levels for every policy and for the oracle.
    """
    random = np.random.default_rng([whole_number("seed", seed, 0), 1])
    return random.choice(scenario.initial_levels if among is None else among, len(scenario.days))


def gains_of_misses(played: Episodes) -> FloatArray:
    """Return (days,) what each miss gained over a shielded replay; 0 on days with no miss.

    The shielded battery follows the SoC that was played as closely as the band allows.
    """
    scenario, lattice = played.scenario, played.scenario.lattice
    levels = played.levels.copy()
    for t, clock in enumerate(range(scenario.start_step, scenario.steps)):
        after = lattice.at(clock).next_level[levels[:, t]]
        distance = np.abs(lattice.socs[after] - lattice.socs[played.levels[:, t + 1], None])
        nearest = np.where(lattice.safe[clock, levels[:, t]], distance, np.inf).argmin(axis=1)
        levels[:, t + 1] = after[np.arange(len(levels)), nearest]
    return (
        Episodes(scenario, played.levels).settled_profits
        - Episodes(scenario, levels).settled_profits
    )
