"""Places readings that are too few to show their interval, as corrections often are.

Two readings an hour apart may be two hours or two quarter hours. Parsing a file guesses from the file alone, and
keeps such readings aside. Once every file is parsed, the same meter's other readings decide.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import time
from pathlib import Path

import numpy as np
import polars as pl

from negawatt.arrays import Integers
from negawatt.clock import SECONDS_IN_DAY, SECONDS_IN_HOUR
from negawatt.intake.meters.cache import INDEX_SCHEMA, ParsedFile, Summary, write_blocks
from negawatt.intake.meters.days import Pivot, Totals, steps_between
from negawatt.intake.meters.intervals import interval_lengths, sparse_lengths
from negawatt.intake.meters.readings import CHANNEL_BITS, Readings, Timing, run_starts
from negawatt.intake.quality.issues import Issue
from negawatt.intake.quality.ledger import ACTIONS, Entry, Tally

_FEWEST_TO_LOOK_LIKE_TOTALS = 3
_TOTAL_TIMES_AN_HOUR = 10


def few_readings(
    table: str, readings: Readings, rows: Integers, meters: pl.DataFrame, timing: Timing, file_length_s: int
) -> pl.DataFrame:
    """Readings in UTC as a frame, with the `length_s` that their own table suggests, or 0.

    `rows` are their numbers in the file, and `meters` has the `key` of each `meter_id`.
    """
    step_s, _ = steps_between(readings)
    shown_s = interval_lengths(readings.series, step_s, timing.marks_end) + np.zeros(len(readings), int)
    if not file_length_s and (usable := shown_s[(shown_s > 0) & (shown_s <= SECONDS_IN_HOUR)]).size:
        file_length_s = int(usable.min())
    keys = readings.keys[readings.series]
    columns = {
        "key": keys & ~CHANNEL_BITS,
        "channel": (keys & CHANNEL_BITS).astype(np.int8),
        "stamp_s": readings.stamp_s,
        "value": readings.value,
        "row": rows,
        "step_s": step_s,
        "length_s": np.where(shown_s > 0, shown_s, sparse_lengths(readings.series, step_s, file_length_s)),
    }
    frame = pl.DataFrame(columns).join(meters, "key", maintain_order="left")
    return frame.with_columns(table=pl.lit(table), marks_end=timing.marks_end, is_power=timing.is_power)


@dataclass
class Placed:
    """What placing the few readings of a file gave."""

    summary: Summary = field(default_factory=Summary)
    index: list[pl.DataFrame] = field(default_factory=list)


def place(file: str, few: pl.DataFrame, timezone: str, folder: Path) -> Placed:
    """Writes readings as meter-days, each of its `length_s`."""
    placed = Placed()
    for (table, marks_end, is_power), rows in few.group_by("table", "marks_end", "is_power", maintain_order=True):
        keys = rows["key"].to_numpy() | rows["channel"].to_numpy().astype(np.uint64)
        starts = run_starts(keys)
        series = np.repeat(np.arange(len(starts), dtype=np.int32), np.diff(starts, append=len(keys)))
        readings = Readings(
            keys[starts], series, *(rows[name].to_numpy() for name in ("stamp_s", "value", "row", "length_s"))
        )
        tally, totals = Tally(), Totals()
        pivot = Pivot(Timing(timezone, None, marks_end, is_power=is_power), tally)
        index = write_blocks(totals.counting(pivot.days(readings), timezone), folder / f"{table}-s")
        meters = rows.select("key", "meter_id").unique()
        placed.index.append(pl.concat([INDEX_SCHEMA.to_frame(), index]).join(meters, "key").drop("key"))
        placed.summary.issues += _issues(file, tally, meters)
        placed.summary.ledger += [Entry(file, kind, *counts) for kind, counts in sorted(tally.counts.items())]
        placed.summary.descriptions[table] = totals.describe(file, timezone)
    return placed


def _issues(file: str, tally: Tally, meters: pl.DataFrame) -> Iterator[Issue]:
    for kind, case in tally.cases.items():
        meter_id = meters.filter(key=pl.lit(case.key & ~int(CHANNEL_BITS), pl.UInt64))["meter_id"][0]
        example, affected = f"{meter_id} {case.text}", tally.meter_ids(kind, meters)
        yield Issue(file, kind, tally.readings(kind), ACTIONS[kind], example, case.place or None, affected)


def with_stored_lengths(source: ParsedFile, aliases: pl.DataFrame, index: pl.DataFrame, timezone: str) -> pl.DataFrame:
    """A file's few readings, each with the `length_s` of its meter's other readings, and its own `guess_s`.

    `index` is that of all the files, with each one's `rank` in precedence. A reading keeps a shorter length that its
    own steps prove, and totals of whole days are not taken for hours.
    """
    few = source.few().with_columns(guess_s="length_s", written="meter_id")
    series = ("table", "meter_id", "channel")
    moment = pl.from_epoch(pl.col("stamp_s") - pl.col("marks_end"), "s").dt.replace_time_zone("UTC")
    clock = moment.dt.convert_time_zone(timezone)
    few = source.as_listed(few, aliases).with_columns(
        date=clock.dt.date(), time=(clock + pl.duration(seconds=pl.col("marks_end").cast(pl.Int64))).dt.time()
    )
    counted = few.with_columns(count=pl.len().over(series))
    stored = _stored_intervals(counted.select("meter_id", "channel", "date", "count").unique(), source.file, index)
    few = counted.join(stored, ["meter_id", "channel", "date", "count"], "left", maintain_order="left")

    stored_s, step_s = pl.col("stored_s"), pl.col("step_s")
    closest_s = step_s.filter(step_s > 0).min().over(series)
    is_daily = (pl.col("time").n_unique() == 1) | ((pl.col("stamp_s") % SECONDS_IN_DAY).n_unique() == 1)
    is_large = pl.col("value").abs().median() > _TOTAL_TIMES_AN_HOUR * pl.col("mean_kw").abs().mean()
    at_midnight = (pl.col("time") == time()).all()
    are_totals = (is_large & (at_midnight | is_daily & (pl.len() >= _FEWEST_TO_LOOK_LIKE_TOTALS))).over(series)
    is_finer = (closest_s < stored_s) & (pl.col("guess_s") == closest_s)
    length_s = (
        pl.when(are_totals)
        .then(SECONDS_IN_DAY)
        .when(stored_s.is_null() | is_finer.fill_null(False))
        .then("guess_s")
        .otherwise(stored_s)
    )
    return few.with_columns(length_s=length_s.cast(pl.Int64), meter_id="written").select(
        *source.few().columns, "guess_s"
    )


def _stored_intervals(days: pl.DataFrame, file: str, index: pl.DataFrame) -> pl.DataFrame:
    """For each meter, channel and date, `stored_s` and `mean_kw` of the nearest readings that show their interval."""
    is_sure = ~pl.col("block").str.contains("-s.", literal=True)
    others = index.filter(pl.col("meter_id").is_in(days["meter_id"].implode()), is_sure | (pl.col("file") != file))
    pairs = days.join(others, "meter_id", suffix="_stored").filter(is_sure | (pl.col("readings") > pl.col("count")))
    same_month = pl.col("month") == pl.col("date").dt.month_start()
    covers = same_month & (pl.col("days_read") // pl.lit(2, pl.Int64).pow(pl.col("date").dt.day() - 1) % 2 == 1)
    months_apart = (pl.col("month") - pl.col("date").dt.month_start()).abs()
    order = [~is_sure, pl.col("channel") != pl.col("channel_stored"), ~covers, months_apart, -pl.col("rank"), "minutes"]
    return (
        pairs.sort(*order, "month", "channel_stored", "kwh")  # type: ignore[arg-type]
        .unique(days.columns, keep="first")
        .select(
            *days.columns,
            stored_s=pl.col("minutes") * 60,
            mean_kw=pl.col("kwh") * 60 / pl.col("readings") / pl.col("minutes"),
        )
    )


def assumption(file: str, few: pl.DataFrame) -> list[Issue]:
    """Reports readings that were taken as shorter than their own even steps suggest."""
    is_even = (pl.col("step_s") == pl.col("guess_s")).sum().over("table", "key", "channel") >= 3
    shortened = few.filter(is_even, pl.col("guess_s").is_between(pl.col("length_s") + 1, SECONDS_IN_HOUR))
    return [
        Issue(
            file,
            "interval_from_other_files",
            rows.height,
            f"read as {length_s // 60} minutes each",
            str(rows["meter_id"].min()),
            None,
            frozenset(rows["meter_id"]),
        )
        for (length_s,), rows in shortened.group_by("length_s")
    ]
