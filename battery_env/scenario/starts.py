"""The random draws that pick the day and the SoC that an episode starts from.

SplitMix64 does the same arithmetic on one Python int and on an array. So the vector env draws
for all its envs at once, and still plays the episodes of single envs seeded seed, seed + 1, ...
"""

from dataclasses import dataclass
from typing import Any

WORD = 2**64 - 1


@dataclass(slots=True)
class Draws:
    """The random numbers behind a start. Three are uniform from 0 to 1, and `penalty` from -1."""

    day: Any = 0.0
    soc: Any = 0.0
    scenario: Any = 0.0
    penalty: Any = 0.0


def next_draws(stream: Any, scenario: bool = False, penalty: bool = False) -> tuple[Any, Draws]:
    """Return a 64-bit `stream` advanced, and its draws, with `scenario` and `penalty` if asked."""
    advanced, day, soc = _split_mix(stream)
    return advanced, Draws(
        day,
        soc,
        _split_mix(stream ^ 0x2545F4914F6CDD1D)[1] if scenario else 0.0,
        _split_mix(advanced ^ 0x5851F42D4C957F2D)[1] * 2**16 // 1 / 2**15 - 1 if penalty else 0.0,
    )


def _split_mix(stream: Any) -> tuple[Any, Any, Any]:
    """Return the next state of the stream, and a uniform number from each half of its output."""
    advanced = (stream + 0x9E3779B97F4A7C15) & WORD
    mixed = ((advanced ^ (advanced >> 30)) * 0xBF58476D1CE4E5B9) & WORD
    mixed = ((mixed ^ (mixed >> 27)) * 0x94D049BB133111EB) & WORD
    mixed ^= mixed >> 31
    return advanced, (mixed >> 32) / 2**32, (mixed & 0xFFFFFFFF) / 2**32
