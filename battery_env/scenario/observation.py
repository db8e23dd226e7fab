"""What every agent sees: one float32 vector of blocks, and its reading in physical units."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import cache, lru_cache
from itertools import combinations
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from gymnasium.spaces import Box, Space
from numpy.typing import ArrayLike

from battery_env.arrays import BoolArray, FloatArray, IntArray, Observation
from battery_env.battery.lattice import Lattice
from battery_env.errors import BatteryEnvError
from battery_env.market.days import is_published
from battery_env.scenario.blocks import (
    AHEAD,
    BLOCKS,
    WHOLE_BATTERY,
    Block,
    Decoded,
    read_scale,
    scaled_soc,
)
from battery_env.scenario.settings import Settings

if TYPE_CHECKING:
    from battery_env.scenario.scenario import Scenario

OPTIONS = ("history", "context", "penalty_spread", "season")
"""The arguments that append blocks, and need no other data."""


class Layout:
    """Where each block stands, when these `OPTIONS` are on and these `signals` are shown.

    The option "forecast" stands for one that is published.
    """

    def __init__(self, options: Collection[str] = (), signals: Sequence[str] = ()) -> None:
        self.options, self.signals = frozenset(options), tuple(signals)
        self.blocks: list[Block] = []
        self.columns: dict[str, slice] = {}
        self.size = 0
        for block in BLOCKS:
            if block.name == "signals" and signals:
                block = replace(block, width=AHEAD * len(signals))
            elif block.argument and block.argument not in options:
                continue
            self.blocks.append(block)
            self.columns[block.name] = slice(self.size, self.size + block.width)
            self.size += block.width


_PLAIN = Layout()
SIZE, BAND, FORECAST = _PLAIN.size, _PLAIN.columns["band"], _PLAIN.columns["forecast"]
TIME, SOC, PRICE, SCALE = (_PLAIN.columns[name].start for name in ("time", "soc", "price", "scale"))
PENALTY = -1


@cache
def layout_of_size(
    size: int, like: frozenset[str] = frozenset(), signals: tuple[str, ...] = ()
) -> Layout | None:
    """Return the layout of an observation from elsewhere, such as a network's input.

    Among the layouts of that size, it is the one whose options are closest to `like`. If the size
    does not fit these `signals` and tomorrow's prices, the wide blocks become numbered signals.
    """
    if (ahead := (size - SIZE) // AHEAD) != len(signals) + ("forecast" in like):
        like, signals = like - {"forecast"}, tuple(map(str, range(ahead)))
    for count in range(len(OPTIONS) + 1):
        for changed in combinations(OPTIONS, count):
            layout = Layout(like.symmetric_difference(changed), signals)
            if layout.size == size and not layout.options >= {"penalty_spread", "season"}:
                return layout
    return None


def observation_table() -> str:
    """Return the table of the observation's values, in Markdown."""
    lines = ["| Index | Value |", "|---|---|"]
    for block in BLOCKS:
        if block.argument:
            lines.append(f"| {block.width} more with `{block.argument}` | {block.meaning} |")
        else:
            first = _PLAIN.columns[block.name].start
            last = f" to {first + block.width - 1}" * (block.width > 1)
            lines.append(f"| {first}{last} | {block.meaning} |")
    return "\n".join(lines)


def shows_a_call(observation: ArrayLike) -> BoolArray:
    """Return whether the band is due on the day of one observation, or of each in a batch."""
    return np.asarray((np.asarray(observation)[..., BAND] != WHOLE_BATTERY).any(axis=-1))


@lru_cache(maxsize=4)
def _reader_of_one(lattice: Lattice) -> Callable[..., dict[str, Any]]:
    """Return a reader of one observation's blocks. It remembers them, since most of them recur."""

    @lru_cache(maxsize=4096)
    def read(how: Callable[..., dict[str, Any]], values: bytes, scale: float) -> dict[str, Any]:
        return how(np.frombuffer(values), np.asarray(scale), lattice)

    return read


class Observer:
    """Writes and reads the observations of one battery and one length of day.

    Attributes:
        soc_column: (levels,) what the SoC column holds at each level.
        hour_of_step: (steps + 1,) the hour since midnight that each step lies in.
    """

    def __init__(self, lattice: Lattice, settings: Settings, signals: Sequence[str]) -> None:
        self._lattice, self._epsilon = lattice, settings.context and settings.epsilon
        options = [name for name in OPTIONS if getattr(settings, name)]
        self.layout = Layout(options + ["forecast"] * is_published(settings.forecast), signals)
        self.size = self.layout.size
        self.soc_column = scaled_soc(lattice.socs, lattice)
        self._steps_per_hour = round(1 / lattice.step_hours)
        self.hour_of_step: IntArray = np.arange(lattice.steps + 1) // self._steps_per_hour
        self._hours = int(self.hour_of_step[-2]) + 1

    def writes_like(self, other: "Observer") -> bool:
        """Tell whether both would write the same rows for the same days and battery."""
        return (self.layout.options, self._epsilon) == (other.layout.options, other._epsilon)

    def space(self) -> Space[Observation]:
        """Return the observation space. Its bounds do not depend on the prices."""
        high = np.concatenate([[each.bound] * each.width for each in self.layout.blocks])
        high = high.astype(np.float32)
        return cast("Space[Observation]", Box(-high, high, dtype=np.float32))

    def encode(self, days: "Scenario") -> Observation:
        """Return all observations (days, steps + 1, size), with 0 where episodes differ."""
        # In memory a step's rows lie together, since a batch reads all days at one step.
        rows = np.zeros((days.steps + 1, len(days.days), self.size), np.float32).swapaxes(0, 1)
        for block in self.layout.blocks:
            if block.write:
                rows[..., self.layout.columns[block.name]] = block.write(days)
        return rows

    def decode(self, observation: ArrayLike) -> Decoded:
        """Read one observation or a batch. Prices come back to about six digits.

        It may have other blocks than this scenario's, as when a daily planner plays a season.
        """
        seen = np.asarray(observation, dtype=np.float64)
        own = self.layout.options, self.layout.signals
        if not seen.ndim or not (layout := layout_of_size(seen.shape[-1], *own)):
            raise BatteryEnvError(
                f"An observation has {self.size} values, and this has shape {seen.shape}. "
                "Pass it as the env returned it."
            )
        scale, fields = read_scale(seen[..., SCALE]), dict[str, Any]()
        one = _reader_of_one(self._lattice) if seen.ndim == 1 else None
        for block in layout.blocks:
            values = seen[..., layout.columns[block.name]]
            if block.read and one:
                for name, value in one(block.read, values.tobytes(), float(scale)).items():
                    fields[name] = value if isinstance(value, np.generic) else value.copy()
            elif block.read:
                fields |= block.read(values, scale, self._lattice)
        if layout.signals:
            fields["signals"] = dict(zip(layout.signals, fields["signals"], strict=True))
        return Decoded(**fields)

    def day_forecast(self, seen: Decoded) -> FloatArray:
        """Return a batch's forecast for each step from midnight, (batch, steps)."""
        hours, now = np.arange(self._hours), self.hour_of_step[seen.step]
        if (now == now[0]).all():  # the usual case, and several times as quick
            hourly = seen.forecast.take((hours - now[0]) % self._hours, axis=1)
        else:
            hourly = np.take_along_axis(seen.forecast, (hours - now[:, None]) % self._hours, axis=1)
        return np.repeat(hourly, self._steps_per_hour, axis=1)[:, : self._lattice.steps]
