"""Accounts for every reading: each one that is read is either stored, or dropped for a named reason."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import polars as pl

READ, STORED = "read", "stored"
ACTIONS = {
    "totals_row": "skipped",
    "note_row": "skipped",
    "repeated_header": "skipped",
    "not_electricity": "skipped: gas, water or another quantity",
    "ignored_channel": "skipped, as meters.channels says",
    "missing_meter_id": "set aside",
    "unreadable_time": "set aside",
    "unreadable_value": "set aside",
    "missing_value": "set aside",
    "nonexistent_time": "set aside: the clock has no such time",
    "duplicate_reading": "dropped: the file repeats it",
    "conflicting_readings": "set aside: the file has different values for one time",
    "off_grid_time": "set aside: it does not fall on the meter's intervals",
    "interval_too_long": "set aside: hourly or finer data is needed",
    "unknown_interval": "set aside: no readings in a row show its length",
}
"""The reasons for dropping a reading while its file is parsed."""
NOTICES = {
    "hour_25_is_last": "read as the day's last hour; see meters.hour_25",
    "repeated_hour_absent": "left as a gap; if the file stays in standard time, set meters.standard_time",
}


class Entry(NamedTuple):
    """A row of `reading_ledger`. Energy is in millionths of a kWh, so that sums do not depend on their order."""

    file: str
    outcome: str
    readings: int
    micro_kwh: int


def ledger_frame(entries: Iterable[Entry], year: int | None = None, lca: str | None = None) -> pl.DataFrame:
    totals: dict[tuple[str, str], tuple[int, int]] = {}
    for file, outcome, readings, micro in entries:
        before = totals.get((file, outcome), (0, 0))
        totals[file, outcome] = before[0] + readings, before[1] + micro
    rows = [
        (*key, readings, micro / 1e6) for key, (readings, micro) in sorted(totals.items()) if readings or key[1] == READ
    ]
    schema = {"file": pl.String, "outcome": pl.String, "readings": pl.Int64, "kwh": pl.Float64}
    return pl.DataFrame(rows, schema, orient="row").with_columns(
        program_year=pl.lit(year, pl.Int32), lca=pl.lit(lca, pl.String)
    )


class Case(NamedTuple):
    """The first reading with some outcome."""

    place: int
    key: int
    text: str


@dataclass
class Tally:
    """Readings and energy by outcome, for some part of a file."""

    counts: dict[str, tuple[int, int]] = field(default_factory=dict)
    cases: dict[str, Case] = field(default_factory=dict)
    keys: dict[str, set[int]] = field(default_factory=dict)
    """Those of the meters affected."""

    def add(
        self, outcome: str, readings: int, micro: int = 0, case: Case | None = None, keys: Iterable[int] = ()
    ) -> None:
        self.keys.setdefault(outcome, set()).update(keys)
        before = self.counts.get(outcome, (0, 0))
        self.counts[outcome] = before[0] + readings, before[1] + micro
        if case:
            self.cases[outcome] = min(case, self.cases.get(outcome, case))

    def include(self, other: "Tally") -> None:
        for outcome, (readings, micro) in other.counts.items():
            self.add(outcome, readings, micro, other.cases.get(outcome), other.keys.get(outcome, ()))

    def readings(self, *outcomes: str) -> int:
        return sum(self.counts.get(outcome, (0, 0))[0] for outcome in outcomes)

    def meter_ids(self, outcome: str, meters: pl.DataFrame) -> frozenset[str]:
        """The meters with an outcome, given the `key` of each `meter_id`."""
        keys = pl.Series(list(self.keys.get(outcome, ())), dtype=pl.UInt64)
        return frozenset(meters.filter(pl.col("key").is_in(keys.implode()))["meter_id"])
