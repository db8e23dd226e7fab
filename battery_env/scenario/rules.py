"""What a scenario's settings make of the battery, apart from any prices."""

from collections.abc import Sequence
from functools import lru_cache

from battery_env.battery.lattice import Lattice
from battery_env.battery.levels import levels_of
from battery_env.errors import warn
from battery_env.scenario.actions import Actions, Shares
from battery_env.scenario.bids import Bids
from battery_env.scenario.settings import Settings

# Every split of a scenario has the same lattice, and a fine one takes a second to build.
_lattice = lru_cache(maxsize=4)(Lattice)


def lattice_of(
    settings: Settings, steps: int, more_socs: Sequence[float] = (), multiple_of: int = 1
) -> Lattice:
    """Return the lattice for days of `steps` steps, with levels for `more_socs` too.

    A real battery's count of cells is a `multiple_of` that number, so a finer grid keeps the levels
    of a coarser one.
    """
    socs = tuple(dict.fromkeys([*settings.initial_socs(), *more_socs]))
    battery, target, hours = settings.physics(), settings.target(steps), settings.step_minutes / 60
    levels = levels_of(battery, target, socs, hours, settings.continuous, multiple_of)
    lattice = _lattice(battery, target, socs, steps, hours, levels)
    for soc in socs:
        lattice.require_reachable(soc, int(settings.start_step))
    return lattice


def actions_of(settings: Settings, lattice: Lattice) -> Actions:
    """Return the action space."""
    if not settings.continuous:
        return Bids() if settings.bids else Actions(-1 if settings.signed_actions else 0)
    down, up = (move / lattice.levels.cell for move in lattice.battery.moves(lattice.step_hours))
    return Shares(0, down, up, lattice.idle, int(lattice.full[-1]))


def warn_of_unusable_range(lattice: Lattice, low: float, high: float) -> None:
    """Warn if whole moves, which reach from `low` to `high`, leave over a quarter unused."""
    battery = lattice.battery
    lost = 1 - (high - low) / (battery.max_soc - battery.min_soc)
    if lost > 0.25 + 1e-9:
        held = f"{low:g}" if low == high else f"{low:g} to {high:g}"
        warn(
            f"{lost:.0%} of this battery is out of reach: in whole steps of "
            f"{lattice.move:g} MWh it only holds {held} of its {battery.range_words}, and "
            f"the band is {lattice.band_words}. To use all of it, give `battery` "
            f"{battery.power:g}MW/{battery.max_soc:g}MWh in place of `power` and `max_soc`."
        )
