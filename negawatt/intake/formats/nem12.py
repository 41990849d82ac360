"""Reads NEM12, the interval form of the Australian market's Meter Data File Format.

A 200 record opens a register of a site (its NMI), each 300 record is a day of it, and 400 records give the quality
of parts of that day. Times are market time, with no daylight saving.
"""

import csv
import re
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np
import polars as pl

from negawatt.arrays import Array
from negawatt.clock import SECONDS_IN_DAY
from negawatt.errors import InputError
from negawatt.intake.formats.archives import Member
from negawatt.intake.formats.format import MeterFormat, MeterRows
from negawatt.intake.formats.text_encodings import decode
from negawatt.intake.quality.issues import Issue, damaged

# Portals may leave out the 100 record, and people put a title above it.
_OPENING = r'(?im)^[ "]*100"?([,;\t])[ "]*NEM1[23]\b'
_OPENING += r'|^[ "]*200"?([,;\t])(?:[^,;\t\n]*[,;\t]){6}[ "]*[km]?(?:wh|varh)"?[,;\t][ "]*\d+'
_CHANNELS = {"E": "delivered", "B": "received", "N": "net"}
_TO_KWH = {"kwh": 1.0, "wh": 1e-3, "mwh": 1e3}
_NO_DATA, _FORECAST = "N", "E"
_OTHER_MARKETS = {"Australia/Perth": "Etc/GMT-8", "Australia/Darwin": "Australia/Darwin"}


@dataclass
class _Register:
    nmi: str
    suffix: str
    to_kwh: float | None
    intervals: int


@dataclass
class _Days:
    """Each site's days, by channel and register."""

    file: str
    kwh: dict[tuple[str, str, datetime], dict[str, Array]] = field(default_factory=dict)
    updated: dict[tuple[str, str, datetime], str] = field(default_factory=dict)
    serials: dict[str, list[str]] = field(default_factory=dict)
    issues: list[Issue] = field(default_factory=list)

    def add(self, register: _Register, cells: list[str], row: int) -> Array:
        """Takes a 300 record, and gives its values, for the 400 records after it to mark."""
        day, count = datetime.strptime(cells[1], "%Y%m%d"), register.intervals
        if not re.match(r"[A-Z]", cells[count + 2]):
            raise ValueError(f"it does not have {count} values and then a quality flag")
        kwh: Array = np.array([cell.replace(",", ".") or "nan" for cell in cells[2 : count + 2]], float) * (
            register.to_kwh or 1
        )
        example, channel = f"{register.nmi} {register.suffix} {day.date()}", _CHANNELS.get(register.suffix[:1].upper())
        if register.to_kwh is None or channel is None:
            self.issues.append(Issue(self.file, "not_electricity", count, "skipped: not active energy", example, row))
            return kwh
        self.mark(kwh, cells[count + 2], example, row)
        key, updated = (register.nmi, register.suffix, day), "".join(cells[count + 5 : count + 6])
        if key in self.updated:
            self.issues.append(Issue(self.file, "restated_reading", count, "replaced by a later record", example, row))
        if updated >= self.updated.get(key, ""):
            self.updated[key] = updated
            self.kwh.setdefault((register.nmi, channel, day), {})[register.suffix] = kwh
        return kwh

    def mark(self, kwh: Array, quality: str, example: str, row: int) -> None:
        if quality.startswith(_NO_DATA):
            kwh[:] = np.nan  # It is written as zeros.
        elif quality.startswith((_FORECAST, "S", "F")):
            self.issues.append(Issue(self.file, "estimated_reading", len(kwh), "kept", example, row))

    def rows(self) -> pl.DataFrame:
        """Registers of one channel, such as general use and controlled load, are added on the coarser interval."""
        keys, days = [], [np.zeros(0)]
        for (nmi, channel, day), registers in self.kwh.items():
            if channel != "net" or (nmi, "delivered", day) not in self.kwh:
                count = int(np.gcd.reduce([len(kwh) for kwh in registers.values()]))
                days.append(np.sum([kwh.reshape(count, -1).sum(axis=1) for kwh in registers.values()], axis=0))
                keys.append((nmi, channel, day, SECONDS_IN_DAY // count))
        schema = pl.Schema(
            {"meter_id": pl.String(), "channel": pl.String(), "day": pl.Datetime(), "duration_s": pl.Int64()}
        )
        second = pl.int_ranges(0, SECONDS_IN_DAY, "duration_s")
        intervals = pl.DataFrame(keys, schema, orient="row").with_columns(second=second).explode("second")
        return intervals.select(
            "meter_id",
            "channel",
            "duration_s",
            start=pl.col("day") + pl.duration(seconds="second"),
            kwh=pl.Series(np.concatenate(days).round(9)).fill_nan(None),
        )


def _text(data: bytes) -> str:
    return decode(data).rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def is_nem(member: Member) -> bool:
    return bool(re.search(_OPENING, _text(member.head(1024))))


def read_nem12(member: Member) -> MeterRows:
    """Readings in the long layout, each site's meter serial numbers, and what was estimated or restated."""
    text = _text(member.path.read_bytes())
    opening = re.search(_OPENING, text)
    assert opening is not None
    if "NEM13" in opening[0].upper():
        cause = "it is NEM13, which holds totals between meter reads"
        raise InputError(member.file, cause, "Ask for the interval data, in NEM12.")
    days, register, is_open = _Days(member.file), None, False
    kwh: Array = np.zeros(0)
    first_row = text.count("\n", 0, opening.start()) + 1
    lines = (line.strip() for line in text[opening.start() :].splitlines())
    for row, line in enumerate(csv.reader(lines, delimiter=opening[1] or opening[2], skipinitialspace=True), first_row):
        kind, *_ = cells = [cell.strip() for cell in line] or [""]
        try:
            if kind in ("100", "900"):
                is_open = kind == "100"
            elif kind == "200":
                register = _Register(cells[1], cells[4], _TO_KWH.get(cells[7].lower()), 1440 // int(cells[8]))
                days.serials[cells[1]] = sorted({*days.serials.get(cells[1], ()), cells[6]} - {""})
            elif kind == "300" and register:
                kwh = days.add(register, cells, row)
            elif kind == "400" and register:
                days.mark(kwh[int(cells[1]) - 1 : int(cells[2])], cells[3], register.nmi, row)
            elif kind != "500" and (kind[:1].isdigit() or (kind and is_open)):
                raise ValueError("no such record can stand there")
        except (ValueError, IndexError, ZeroDivisionError) as error:
            raise damaged(member.file, f"row {row} is not a whole NEM12 record: {error}") from None
    if is_open:
        raise damaged(member.file, "it lacks the 900 record that ends a NEM12 file")
    return days.rows(), days.serials, days.issues


FORMAT = MeterFormat(is_nem, read_nem12, "NEM12", lambda timezone: _OTHER_MARKETS.get(timezone, "Etc/GMT-10"))
