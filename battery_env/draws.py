"""Which day and SoC each episode starts from.

SplitMix64 does the same arithmetic on one Python int and on an array. So the vector env draws
for all its envs at once, and still plays the episodes of single envs seeded seed, seed + 1, ...
"""

from typing import Any, TypeVar

from battery_env.arrays import AnyArray

WORD = 2**64 - 1
_Stream = TypeVar("_Stream", int, AnyArray)


def next_start(stream: _Stream, days: int, socs: int) -> tuple[_Stream, _Stream, _Stream]:
    """Advance a 64-bit `stream`, and return it with a day's index and an initial SoC's index."""
    advanced: Any = (stream + 0x9E3779B97F4A7C15) & WORD
    mixed = ((advanced ^ (advanced >> 30)) * 0xBF58476D1CE4E5B9) & WORD
    mixed = ((mixed ^ (mixed >> 27)) * 0x94D049BB133111EB) & WORD
    mixed ^= mixed >> 31
    # Scaling each half of the word is as even as a remainder, and spares a division.
    return advanced, (mixed >> 32) * days >> 32, (mixed & 0xFFFFFFFF) * socs >> 32
