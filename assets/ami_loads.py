"""Stores each year's and LCA's readings as one row a meter, channel and day."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from negawatt.arrays import Dates, Mask
from negawatt.clock import day_starts, year_dates
from negawatt.intake.catalog import UNLISTED
from negawatt.intake.issues import Issue
from negawatt.intake.merge import merge_files
from negawatt.intake.meter_cache import ParsedFile
from negawatt.intake.meter_days import DayBlock
from negawatt.intake.readings import CHANNELS
from negawatt.resources.context import Context
from negawatt.resources.loads import HOUR_COLUMNS
from negawatt.resources.stage import INTAKE, Check, Output, Stage

_BYTES_A_READING = 80
_MOST_METERS_WITHOUT_READINGS = 0.05


@dataclass(frozen=True)
class _Shard:
    files: list[ParsedFile]
    meters: pl.DataFrame
    dates: Dates


def compute(context: Context) -> Output:
    output = _store_readings(context, context.lca)
    listed = context.input("roster", program_year=context.year, lca=context.lca)["meter_id"]
    silent = listed.filter(~listed.is_in(output.tables["meters"]["meter_id"].implode()))
    if not silent.is_empty():
        output.issues.append(Issue("data/meters", "customer_without_readings", len(silent), "kept", silent[0]))
    message = f"{len(listed) - len(silent):,} of {len(listed):,} customers have readings."
    output.checks.append(
        Check("meters_have_readings", len(silent) <= _MOST_METERS_WITHOUT_READINGS * len(listed), message)
    )
    return output


def compute_unlisted(context: Context) -> Output:
    output = _store_readings(context, UNLISTED)
    example = output.tables["meters"]["meter_id"][0]
    for file, readings in _sources(context, UNLISTED).select("file", "readings").rows():
        output.issues.append(Issue(file, "meter_not_in_customers", readings, "stored, but not analysed", example))
    return output


def _sources(context: Context, lca: str) -> pl.DataFrame:
    return context.input("meter_sources", program_year=context.year, lca=lca)


def _store_readings(context: Context, lca: str) -> Output:
    program = context.settings.program
    dates = year_dates(context.year, program.first_month)
    sources = _sources(context, lca)
    caches = dict(context.peek(INTAKE, "meter_files").rows())
    files = [ParsedFile(file, context.cache / caches[file]) for file in sources["file"]]
    meters = context.input("stored_meters", program_year=context.year, lca=lca).select(
        pl.int_range(pl.len(), dtype=pl.Int32).alias("meter"), "meter_id", "participant"
    )
    starts_at = pl.from_epoch(pl.Series(day_starts(dates, program.timezone)), "s").dt.replace_time_zone("UTC")
    output = Output(tables={"meters": meters, "days": pl.DataFrame({"date": dates, "starts_at": starts_at})})

    def batches() -> Iterator[dict[str, pl.DataFrame]]:
        bytes_a_meter = _BYTES_A_READING * int(sources["readings"].sum()) / max(meters.height, 1)
        slices = context.workers.shards(meters.height, bytes_a_meter) or [slice(0, 0)]
        for tables, issues in context.workers.map(_merge, (_Shard(files, meters[rows], dates) for rows in slices)):
            output.issues.extend(issues)
            yield tables

    output.batches = batches()
    return output


def _merge(shard: _Shard) -> tuple[dict[str, pl.DataFrame], list[Issue]]:
    merged = merge_files(shard.files, shard.meters["meter_id"], shard.dates)
    numbers, participant = shard.meters["meter"].to_numpy(), shard.meters["participant"].to_numpy()

    def keys(block: DayBlock, rows: Mask | slice) -> pl.DataFrame:
        position, channel = np.divmod(block.series[rows], len(CHANNELS))
        return pl.DataFrame({"meter": numbers[position], "channel": channel.astype(np.int8), "date": block.date[rows]})

    hours = pl.from_numpy(np.asfortranarray(merged.hourly.kwh), list(HOUR_COLUMNS), orient="row").fill_nan(None)
    days = keys(merged.hourly, slice(None)).hstack(hours)
    finer = [keys(merged.hourly, slice(0)).with_columns(kwh=pl.lit(None, pl.List(pl.Float64)))]
    for block in merged.finer:
        if (rows := participant[block.series // len(CHANNELS)]).any():
            finer.append(keys(block, rows).with_columns(kwh=pl.Series(block.kwh[rows].round(9)).arr.to_list()))
    return {"ami_loads": days, "intervals": pl.concat(finer).sort("meter", "channel", "date")}, merged.issues


STAGES = (
    Stage(
        "ami_loads",
        "Hourly energy, one row a meter, channel and day. Participants also keep their finer intervals.",
        group="inputs",
        grain="lca",
        compute=compute,
        after=(INTAKE,),
        checks={"meters_have_readings": "At least 95% of the listed customers have readings in the year."},
        prerequisite=True,
    ),
    Stage(
        "unlisted_loads",
        "Hourly energy of meters that are not in the customers file. It is kept, and used in no estimate.",
        group="inputs",
        grain="year",
        compute=compute_unlisted,
        after=(INTAKE,),
        applies=lambda context: not _sources(context, UNLISTED).is_empty(),
        main_table="ami_loads",
    ),
)
