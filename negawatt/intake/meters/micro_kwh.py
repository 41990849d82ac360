"""Readings as 32-bit millionths of a kWh, which hold most meters' days exactly in half the space of floats."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from negawatt.arrays import Array, Integers, Mask

GAP = np.int32(-(2**31))
MICRO = 1e6
# Few enough to stay in the processor's cache across the passes over them.
_VALUES_A_STRIP = 1 << 18


def pack(kwh: Array) -> tuple[Integers, Mask]:
    """`day x interval` millionths, and the days that they cannot hold exactly, which are left as gaps."""
    micro, inexact = np.empty(kwh.shape, np.int32), np.zeros(len(kwh), bool)
    step = max(_VALUES_A_STRIP // kwh.shape[1], 1)
    for first in range(0, len(kwh), step):
        values, packed = kwh[first : first + step], micro[first : first + step]
        scaled = values * MICRO
        np.rint(scaled, out=scaled)
        with np.errstate(invalid="ignore"):
            packed[:] = scaled
        gaps = np.isnan(values)
        np.copyto(packed, GAP, where=gaps)
        np.divide(packed, MICRO, out=scaled)
        if (wrong := ((scaled != values) | (packed == GAP)) != gaps).any():
            inexact[first : first + step] = wrong.any(axis=1)
    micro[inexact] = GAP
    return micro, inexact


def unpack(stored: NDArray[Any]) -> Array:
    """The very numbers that were packed, with NaN for gaps. Days that are stored as floats pass through."""
    if stored.dtype != np.int32:
        return stored
    kwh: Array = stored / MICRO
    np.copyto(kwh, np.nan, where=stored == GAP)
    return kwh


def count_and_sum(micro: Integers) -> tuple[int, int]:
    """Of the packed readings that are not gaps."""
    gaps = int(np.count_nonzero(micro == GAP))
    return micro.size - gaps, int(micro.sum(dtype=np.int64)) - gaps * int(GAP)


def micro_kwh(kwh: Array) -> int:
    """The sum of what is not a gap. Whole numbers add up the same in any order."""
    total, kwh = 0, kwh.ravel()
    for first in range(0, len(kwh), _VALUES_A_STRIP):
        micro = kwh[first : first + _VALUES_A_STRIP] * MICRO
        np.rint(micro, out=micro)
        # Floats add whole numbers exactly while they are small, and a gap fails this test.
        if max(-micro.min(), micro.max()) * len(micro) < 2**53:
            total += int(micro.sum())
        else:
            micro[np.isnan(micro)] = 0
            total += sum(int(part.sum(dtype=np.int64)) for part in np.array_split(micro, 32))  # None overflows.
    return total
