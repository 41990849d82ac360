"""Meter readings as arrays, and what their timestamps mean."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from negawatt.arrays import Array, Integers, Mask
from negawatt.clock import LONGEST_DAY_HOURS, SECONDS_IN_HOUR

CHANNELS = ("delivered", "received", "battery", "inverter")
CHANNEL_BITS = np.uint64(len(CHANNELS) - 1)
NUMBERED_DAY_S = LONGEST_DAY_HOURS * SECONDS_IN_HOUR

Keys = NDArray[np.uint64]


def meter_keys(meter_ids: pl.Series) -> Keys:
    """A hash of each id, so that parts of a file agree on numbers without talking. Adding a channel names a series."""
    keys: Keys = meter_ids.hash().to_numpy() & ~CHANNEL_BITS
    return keys


@dataclass(frozen=True)
class Timing:
    """How to turn a table's stamps into intervals."""

    program_zone: str
    zone: str | None
    """Of the stamps; None if they count from 1970 in UTC."""
    marks_end: bool = False
    numbered: bool = False
    """Whether a stamp is a date and a place in it: `day x NUMBERED_DAY_S + the interval's last second`."""
    standard_time: bool | None = None
    hour_25_is_repeat: bool = False
    is_power: bool = False


@dataclass
class Readings:
    """Readings in file order. A series is one channel of one meter, and `series` indexes `keys`."""

    keys: Keys
    series: Integers
    stamp_s: Integers
    value: Array
    place: Integers
    """The number of the piece of the file, shifted up 32 bits, plus the row within it."""
    length_s: Integers | None = None
    """Where the file states it."""
    _starts: Integers | None = field(default=None, init=False, repr=False, compare=False)

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, rows: Integers | slice | Mask) -> "Readings":
        lengths_s = None if self.length_s is None else self.length_s[rows]
        part = Readings(self.keys, self.series[rows], self.stamp_s[rows], self.value[rows], self.place[rows], lengths_s)
        if isinstance(rows, slice) and rows.step is None and len(part) and self._starts is not None:
            first, stop, _ = rows.indices(len(self))
            part._starts = np.append(0, self.starts[slice(*self.starts.searchsorted([first + 1, stop]))] - first)
        return part

    @property
    def starts(self) -> Integers:
        """Where each run of one series begins. It is found once, and handed on to slices."""
        if self._starts is None:
            self._starts = run_starts(self.series)
        return self._starts


def run_starts(*columns: NDArray[Any]) -> Integers:
    """Where each run of equal values begins."""
    new = np.empty(len(columns[0]), bool)
    new[:1] = True
    np.not_equal(columns[0][1:], columns[0][:-1], out=new[1:])
    for column in columns[1:]:
        new[1:] |= column[1:] != column[:-1]
    return np.flatnonzero(new)


def ranges(starts: Integers, counts: Integers) -> Integers:
    """`start, start + 1, ...` for each start and count, end to end."""
    positions = np.repeat(starts - (np.cumsum(counts) - counts), counts)
    positions += np.arange(len(positions))
    return positions


def stable_order(codes: Integers) -> Integers:
    """A stable `argsort` of codes under 2^31, several times quicker than NumPy's."""
    packed = codes.astype(np.int64) << 32
    packed |= np.arange(len(codes))
    packed.sort()
    packed &= 0xFFFFFFFF
    return packed
