"""Readings as whole numbers, which hold most meters' days exactly: 16-bit Wh, or else 32-bit millionths of a kWh."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from negawatt.arrays import Array, Integers, Mask

GAP = np.int32(-(2**31))
MICRO = 1e6
GAP_WH = np.int16(-(2**15))
_MICRO_A_WH = 1000
# Few enough to stay in the processor's cache across the passes over them.
_VALUES_A_STRIP = 1 << 16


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


def pack_wh(kwh: Array) -> Integers | None:
    """Readings as Wh, or None unless 16 bits hold every one exactly. None may be a gap."""
    wh, scratch = np.empty(len(kwh), np.int16), np.empty(min(len(kwh), _VALUES_A_STRIP))
    with np.errstate(invalid="ignore"):
        for first in range(0, len(kwh), _VALUES_A_STRIP):
            values, packed = kwh[first : first + _VALUES_A_STRIP], wh[first : first + _VALUES_A_STRIP]
            scaled = np.multiply(values, 1e3, out=scratch[: len(values)])
            np.rint(scaled, out=packed, casting="unsafe")
            if not (np.divide(packed, 1e3, out=scaled) == values).all():
                return None
    return None if wh.min(initial=0) == GAP_WH else wh


def wh_as_micro(wh: Integers) -> Integers:
    micro: Integers = np.multiply(wh, _MICRO_A_WH, dtype=np.int32)
    gaps = wh == GAP_WH
    if wh.ndim == 2 and gaps[:, -1].all():  # The 25th hour, which is quicker to set than to look for.
        micro[:, -1], gaps[:, -1] = GAP, False
    if gaps.any():
        micro[gaps] = GAP
    return micro


def micro_as_wh(micro: Integers) -> tuple[Integers, Mask]:
    """`day x interval` Wh, and the days that 16 bits cannot hold exactly, whose values mean nothing."""
    if micro.dtype == np.int16:
        return micro, np.zeros(len(micro), bool)
    wh, inexact = np.empty(micro.shape, np.int16), np.zeros(len(micro), bool)
    step = max(2 * _VALUES_A_STRIP // micro.shape[1], 1)
    for first in range(0, len(micro), step):
        values, packed = micro[first : first + step], wh[first : first + step]
        # A gap is the least number in both, and whatever else is out of range fails the test that follows.
        np.maximum(values // _MICRO_A_WH, GAP_WH, out=packed, casting="unsafe")
        if (wrong := wh_as_micro(packed) != values).any():
            inexact[first : first + step] = wrong.any(axis=1)
    return wh, inexact


def unpack(stored: NDArray[Any]) -> Array:
    """The very numbers that were packed, with NaN for gaps. Days that are stored as floats pass through."""
    if stored.dtype.kind == "f":
        return stored
    gap, per_kwh = gap_and_scale(stored)
    kwh: Array = stored / per_kwh
    kwh[stored == gap] = np.nan
    return kwh


def gap_and_scale(packed: Integers) -> tuple[int, float]:
    """What stands for a gap in packed readings, and for one kWh."""
    return (int(GAP_WH), 1e3) if packed.dtype == np.int16 else (int(GAP), MICRO)


def count_and_sum(micro: Integers) -> tuple[int, int]:
    """Of the packed readings that are not gaps. The sum is in millionths, even if they are packed as Wh."""
    gap, per_kwh = gap_and_scale(micro)
    gaps = int(np.count_nonzero(micro == gap))
    return micro.size - gaps, (int(micro.sum(dtype=np.int64)) - gaps * gap) * round(MICRO / per_kwh)


def micro_kwh(kwh: Array) -> int:
    """The sum of what is not a gap. Whole numbers add up the same in any order."""
    total, kwh = 0, kwh.ravel()
    for first in range(0, len(kwh), _VALUES_A_STRIP):
        micro = kwh[first : first + _VALUES_A_STRIP] * MICRO
        np.rint(micro, out=micro)
        # Floats add whole numbers exactly while they are small, and a gap fails this test.
        if np.einsum("i,i", micro, micro) * len(micro) < 2**104:
            total += int(micro.sum())
        else:
            micro[np.isnan(micro)] = 0
            total += sum(int(part.sum(dtype=np.int64)) for part in np.array_split(micro, 32))  # None overflows.
    return total
