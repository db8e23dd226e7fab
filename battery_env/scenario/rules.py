"""A battery and its promise on days of one length, apart from any prices."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from battery_env.arrays import IntArray
from battery_env.battery.lattice import Lattice, levels_of
from battery_env.battery.model import Battery, Target
from battery_env.errors import warn
from battery_env.scenario.actions import Actions, Shares
from battery_env.scenario.bids import Bids
from battery_env.scenario.observation import Observer
from battery_env.scenario.settings import Settings


@dataclass(frozen=True, eq=False)
class Rules:
    """The lattice, and what is read off it. `initial_levels` are those that `reset` draws from."""

    lattice: Lattice
    initial_levels: IntArray
    observer: Observer
    actions: Actions

    @cached_property
    def usable_range(self) -> tuple[float, float]:
        """The narrowest of the initial SoCs' ranges."""
        chains = [
            self.lattice.socs[self.lattice.chain_through(each)] for each in self.initial_levels
        ]
        narrowest = min(chains, key=lambda socs: socs[-1] - socs[0])
        return float(narrowest[0]), float(narrowest[-1])

    def starting_on(self, level: int | None) -> "Rules":
        """Return the rules under which every episode starts on `level`; these, if it is None."""
        return self if level is None else replace(self, initial_levels=np.array([level]))

    def observed_as(self, settings: Settings) -> "Rules":
        """Return these rules, with the observation that `settings` ask for."""
        return replace(
            self, observer=Observer(self.lattice, settings, self.observer.layout.signals)
        )

    def holding(self, settings: Settings, soc: float, keep_levels: bool) -> "Rules":
        """Return rules with a level at `soc`: these, if they have one."""
        if self.lattice.nearest_level(np.asarray(soc))[1]:
            self.lattice.require_reachable(soc, int(settings.start_step))
            return self
        more = [*(self.lattice.initial_socs if keep_levels else ()), soc]
        cells = self.lattice.levels.cells if keep_levels else 1
        return build_rules(settings, self.lattice.steps, self.observer.layout.signals, more, cells)

    def warn_of_unusable_range(self) -> None:
        """Warn if whole moves leave over a quarter of the battery out of reach."""
        (low, high), battery = self.usable_range, self.lattice.battery
        lost = 1 - (high - low) / (battery.max_soc - battery.min_soc)
        if lost > 0.25 + 1e-9:
            held = f"{low:g}" if low == high else f"{low:g} to {high:g}"
            warn(
                f"{lost:.0%} of this battery is out of reach: in whole steps of "
                f"{self.lattice.move:g} MWh it only holds {held} of its {battery.range_words}, and "
                f"the band is {self.lattice.band_words}. To use all of it, give `battery` "
                f"{battery.power:g}MW/{battery.max_soc:g}MWh in place of `power` and `max_soc`."
            )


def build_rules(
    settings: Settings,
    steps: int,
    signals: Sequence[str],
    more_socs: Sequence[float] = (),
    multiple_of: int = 1,
) -> Rules:
    """Build them for days of `steps` steps with these `signals`, and levels for `more_socs` too.

    A real battery's count of cells is a `multiple_of` that number, so a finer grid keeps the levels
    of a coarser one.
    """
    usual, battery, hours = settings.initial_socs(), settings.physics(), settings.step_minutes / 60
    socs, target = tuple(dict.fromkeys([*usual, *more_socs])), settings.target(steps)
    lattice = _lattice(battery, target, socs, steps, hours, settings.continuous, multiple_of)
    for soc in socs:
        lattice.require_reachable(soc, int(settings.start_step))
    actions = Bids() if settings.bids else Actions(-1 if settings.signed_actions else 0)
    if settings.continuous:
        down, up = (move / lattice.levels.cell for move in battery.moves(hours))
        actions = Shares(0, down, up, lattice.idle, int(lattice.full[-1]))
    return Rules(lattice, lattice.level_of(usual), Observer(lattice, settings, signals), actions)


@lru_cache(maxsize=4)  # every split of a scenario has the same, and a fine one takes a second
def _lattice(
    battery: Battery,
    target: Target,
    socs: tuple[float, ...],
    steps: int,
    hours: float,
    any_power: bool,
    multiple_of: int,
) -> Lattice:
    levels = levels_of(battery, target, socs, hours, any_power, multiple_of)
    return Lattice(battery, target, socs, steps, hours, levels)
