"""Brings together, by way of the disk, the readings of series that are spread over a file."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from negawatt.intake.meters.readings import Keys, Readings, ranges, run_starts, stable_order


@dataclass(frozen=True)
class Spill:
    """Readings on disk in order of key. Keys are hashes, so any range of them is a fair share of the meters."""

    path: Path
    series: int
    readings: int
    piece: int | None
    """The piece of the file that they all came from, which spares storing it with each."""
    has_lengths: bool

    @classmethod
    def write(cls, readings: Readings, path: Path, piece: int | None) -> "Spill":
        counts = np.bincount(readings.series, minlength=len(readings.keys))
        present = np.flatnonzero(counts)
        present = present[np.argsort(readings.keys[present])]
        rank = np.zeros(len(counts), np.int32)
        rank[present] = np.arange(len(present))
        order = stable_order(rank[readings.series])
        spill = cls(path, len(present), len(readings), piece, readings.length_s is not None)
        with path.open("wb") as handle:
            handle.write(readings.keys[present].data)
            handle.write(np.concatenate([[0], np.cumsum(counts[present])]).data)
            for name, kind in spill._columns().items():
                handle.write(getattr(readings, name).astype(kind, copy=False).take(order).data)
        return spill

    def _columns(self) -> dict[str, Any]:
        columns = {"value": np.float64, "stamp_s": np.uint32, "place": np.int64 if self.piece is None else np.uint32}
        return columns | ({"length_s": np.int32} if self.has_lengths else {})

    def keys(self) -> Keys:
        return np.memmap(self.path, np.uint64, "r", shape=self.series)

    def read(self, lowest: int, highest: int) -> dict[str, NDArray[Any]]:
        """The keys in a range, their counts of readings, and those readings."""
        keys = self.keys()
        first, last = int(keys.searchsorted(np.uint64(lowest))), int(keys.searchsorted(np.uint64(highest), "right"))
        with self.path.open("rb") as handle:

            def span(at: int, kind: Any, start: int, stop: int) -> NDArray[Any]:
                values = np.empty(stop - start, kind)
                handle.seek(at + start * values.itemsize)
                handle.readinto(values.data)
                return values

            starts = span(8 * self.series, np.int64, first, last + 1)
            found, at = {"keys": np.array(keys[first:last]), "counts": np.diff(starts)}, 16 * self.series + 8
            for name, kind in self._columns().items():
                found[name] = span(at, kind, int(starts[0]), int(starts[-1]))
                at += found[name].itemsize * self.readings
        if self.piece is not None:
            found["place"] = found["place"] + np.int64(self.piece << 32)
        return found


def key_ranges(spills: Sequence[Spill], most_readings: int) -> list[tuple[int, int]]:
    """Ranges of keys that each hold about so many readings."""
    count = -(-sum(spill.readings for spill in spills) // most_readings)
    return [(2**64 * n // count, 2**64 * (n + 1) // count - 1) for n in range(count)]


def gather(spills: Sequence[Spill], lowest: int, highest: int) -> Readings:
    """The readings in a range of keys, each series' together and in file order."""
    pieces = [spill.read(lowest, highest) for spill in spills]
    found = {name: np.concatenate([piece.pop(name) for piece in pieces]) for name in list(pieces[0])}
    keys, counts = found.pop("keys"), found.pop("counts")
    runs = np.argsort(keys, kind="stable")  # Each piece is in order already, so this only merges them.
    keys, starts, counts = keys[runs], (np.cumsum(counts) - counts)[runs], counts[runs]
    rows, firsts = ranges(starts, counts), run_starts(keys)
    series = np.repeat(np.arange(len(firsts), dtype=np.int32), np.add.reduceat(counts, firsts))
    columns = {name: found.pop(name).take(rows) for name in list(found)}
    columns["stamp_s"] = columns["stamp_s"].astype(np.int64)
    return Readings(keys[firsts], series, **columns)
