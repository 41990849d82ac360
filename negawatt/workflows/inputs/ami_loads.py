"""Stores each year's and LCA's readings as one row a meter, channel and day."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import polars as pl

from negawatt.arrays import HOURS, Dates, Mask
from negawatt.clock import LONGEST_DAY_HOURS, day_starts, year_dates
from negawatt.intake.meters.cache import ParsedFile
from negawatt.intake.meters.catalog import UNLISTED
from negawatt.intake.meters.merge import NO_RUNS, DayBlock, HourlyDays, merge_runs
from negawatt.intake.meters.micro_kwh import GAP_WH, micro_as_wh
from negawatt.intake.meters.readings import CHANNELS
from negawatt.intake.quality.issues import Issue
from negawatt.intake.quality.ledger import STORED, Entry, ledger_frame
from negawatt.intake.quality.load_flags import FLAGS, Shapes, Stakes, flag_days_and_spike, flag_shifted, mean_shapes
from negawatt.workflows.context import Context
from negawatt.workflows.inputs.checks import HARMLESS, issue_checks
from negawatt.workflows.loads import MICRO_LOADS, WH_COLUMNS, WH_LOADS
from negawatt.workflows.meter_hours import LOADS, packed_loads_sql
from negawatt.workflows.progress import Progress, with_progress
from negawatt.workflows.steps import INTAKE, Check, Output
from negawatt.workflows.workers import Workers

_BYTES_A_CELL = 80
_MOST_METERS_WITHOUT_READINGS = 0.05
_NEGLIGIBLE_SHARE = 0.005
READING_CHECKS = {
    "readings_are_whole": "Every meter is matched, no reading was restated, and under 0.5% are in incomplete hours.",
    "loads_look_right": "No spikes, stuck meters, days of zeros or shifted loads that could move a result.",
}
CHECKS = READING_CHECKS | {"meters_have_readings": "At least 95% of the listed customers have readings in the year."}


@dataclass(frozen=True)
class _Shard:
    runs: pl.DataFrame
    meters: pl.DataFrame
    dates: Dates
    in_wh: bool


@dataclass
class Partition:
    """Merges the readings of one year and LCA. `issues` and `ledger` are complete once `batches` has run out."""

    files: list[ParsedFile]
    aliases: pl.DataFrame
    meters: pl.DataFrame
    """Rows of `stored_meters`, in order."""
    dates: Dates
    issues: list[Issue] = field(default_factory=list)
    ledger: list[Entry] = field(default_factory=list)
    stakes: Stakes = field(default_factory=Stakes)

    def numbered_meters(self) -> pl.DataFrame:
        return self.meters.select(pl.int_range(pl.len(), dtype=pl.Int32).alias("meter"), "meter_id", "participant")

    def batches(
        self, workers: Workers, progress: Progress = lambda message: None, *, in_wh: bool = False
    ) -> Iterator[dict[str, pl.DataFrame]]:
        """With `in_wh`, the two tables that `ami_loads` is a view of take its place."""
        meters = self.numbered_meters()
        in_year = pl.col("month").is_between(self.dates[0].item(), self.dates[-1].item())
        indexes = [each.index(self.aliases) for each in self.files]
        runs = pl.concat(
            [NO_RUNS, *(index.filter(in_year).join(meters, "meter_id").select(NO_RUNS.columns) for index in indexes)]
        )
        runs = runs.sort("meter")
        cells = (
            runs["days_read"].bitwise_count_ones().cast(pl.Int64) * LONGEST_DAY_HOURS * 60 // runs["minutes"]
        ).sum()
        slices = workers.shards(meters.height, _BYTES_A_CELL * float(cells) / max(meters.height, 1))
        numbers = runs["meter"].to_numpy()
        shards = (
            _Shard(
                runs[slice(*numbers.searchsorted([rows.start, rows.stop]).tolist())].with_columns(
                    pl.col("meter") - rows.start
                ),
                meters[rows],
                self.dates,
                in_wh,
            )
            for rows in slices or [slice(0, 0)]
        )
        shapes, merged = [], with_progress(workers.map(_merge, shards), len(slices) or 1, "batches of meters", progress)
        for tables, issues, ledger, shape, stakes in merged:
            self.issues += issues
            self.ledger += ledger
            self.stakes += stakes
            shapes.append(shape)
            yield tables
        self.issues += flag_shifted(shapes)

    def unmatched(self, listed: pl.Series, sources: pl.DataFrame) -> list[Issue]:
        """Customers with no readings; or, if none are listed here, readings with no customer."""
        if listed.is_empty():
            ids = {each.file: each.index(self.aliases).join(self.meters, "meter_id")["meter_id"] for each in self.files}
            action = "stored, but not analysed"
            return [
                Issue(
                    file, "meter_not_in_customers", readings, action, str(ids[file].min()), meters=frozenset(ids[file])
                )
                for file, readings in sources.select("file", "readings").rows()
            ]
        silent = listed.filter(~listed.is_in(self.meters["meter_id"].implode()))
        return [
            Issue("data/meters", "customer_without_readings", len(silent), "kept", first, meters=frozenset(silent))
            for first in silent.head(1)
        ]


def open_partition(
    read: Callable[[str], pl.DataFrame],
    caches: Mapping[str, Path],
    aliases: pl.DataFrame,
    dates: Dates,
    corrected: Mapping[str, Path] | None = None,
) -> Partition:
    """`read` gives the partition's rows of an intake table. `caches` and `corrected` are folders, by file."""
    sources = read("meter_sources")
    partition = Partition(
        [ParsedFile(file, caches[file], (corrected or {}).get(file)) for file in sources["file"]],
        aliases,
        read("stored_meters"),
        dates,
    )
    partition.issues += partition.unmatched(read("roster")["meter_id"], sources)
    return partition


def store_loads(context: Context) -> Output:
    """An LCA's readings in a year, as one row a meter, channel and day."""
    output = _store_readings(context, context.lca)
    listed, found = (
        context.input("roster", program_year=context.year, lca=context.lca).height,
        output.tables["meters"].height,
    )
    message = f"{found:,} of {listed:,} customers have readings."
    output.checks.append(
        Check("meters_have_readings", listed - found <= _MOST_METERS_WITHOUT_READINGS * listed, message)
    )
    return output


def store_unlisted_loads(context: Context) -> Output:
    """A year's readings of the meters that the customers file lacks."""
    return _store_readings(context, UNLISTED)


def _sources(context: Context, lca: str) -> pl.DataFrame:
    return context.input("meter_sources", program_year=context.year, lca=lca)


def _store_readings(context: Context, lca: str) -> Output:
    program = context.settings.program
    dates = year_dates(context.year, program.first_month)
    caches, corrected = (
        {file: context.cache / name for file, name in context.peek(INTAKE, table).rows()}
        for table in ("meter_files", "corrected_files")
    )
    aliases = context.peek(INTAKE, "meter_aliases")
    partition = open_partition(
        lambda table: context.input(table, program_year=context.year, lca=lca), caches, aliases, dates, corrected
    )
    starts_at = pl.from_epoch(pl.Series(day_starts(dates, program.timezone)), "s").dt.replace_time_zone("UTC")
    output = Output(
        tables={"meters": partition.numbered_meters(), "days": pl.DataFrame({"date": dates, "starts_at": starts_at})},
        compress=False,
        views={LOADS: packed_loads_sql()},
    )

    def batches() -> Iterator[dict[str, pl.DataFrame]]:
        yield from partition.batches(context.workers, context.progress, in_wh=True)
        yield {"reading_ledger": ledger_frame(partition.ledger, context.year, context.key.lca)}
        output.issues += partition.issues
        whole, looks = issue_checks(partition.issues, "readings_are_whole", "loads_look_right", partition.stakes)
        is_negligible = _is_negligible(partition.issues, partition.ledger, output.tables["meters"].height)
        output.checks += [whole._replace(passed=whole.passed or is_negligible), looks]

    output.batches = batches()
    return output


def _is_negligible(issues: list[Issue], ledger: list[Entry], meters: int) -> bool:
    """Whether the only fault is a few incomplete hours, or the year holds nothing but stray readings at its edge."""
    stored = sum(entry.readings for entry in ledger if entry.outcome == STORED)
    faults = [each for each in issues if each.kind not in (*HARMLESS, *FLAGS)]
    incomplete = sum(each.rows for each in faults if each.kind == "incomplete_hour")
    if not stored:
        return 0 < incomplete == sum(entry.readings for entry in ledger) <= meters
    return all(each.kind == "incomplete_hour" for each in faults) and incomplete <= _NEGLIGIBLE_SHARE * stored


def _merge(shard: _Shard) -> tuple[dict[str, pl.DataFrame], list[Issue], list[Entry], Shapes, Stakes]:
    merged = merge_runs(shard.runs, shard.meters["meter_id"], shard.dates)
    numbers, participant = shard.meters["meter"].to_numpy(), shard.meters["participant"].to_numpy()

    def keys(block: DayBlock | HourlyDays, rows: Mask | slice) -> pl.DataFrame:
        position = block.series[rows] // len(CHANNELS)
        channel = (block.series[rows] - position * len(CHANNELS)).astype(np.int8)
        return pl.DataFrame({"meter": numbers[position], "channel": channel, "date": block.date[rows]})

    hourly, meter_ids = merged.hourly, shard.meters["meter_id"]
    is_packed = np.ones(len(hourly.series), bool)
    is_packed[hourly.unpacked_rows] = False
    finer = [keys(hourly, slice(0)).with_columns(kwh=pl.lit(None, pl.List(pl.Float64)))]
    for block in merged.finer:
        if (rows := participant[block.series // len(CHANNELS)]).any():
            finer.append(keys(block, rows).with_columns(kwh=pl.Series(block.kwh[rows].round(9)).arr.to_list()))
    tables = {}
    in_micro = is_packed
    if shard.in_wh:
        wh, needs_more = micro_as_wh(hourly.packed)
        in_micro = is_packed & (needs_more | (wh[:, HOURS] != GAP_WH))
        fits = slice(None) if (fitting := is_packed & ~in_micro).all() else fitting
        words = np.ascontiguousarray(np.ascontiguousarray(wh[fits, :HOURS]).view(np.int64).T)
        tables[WH_LOADS] = keys(hourly, fits).with_columns(**dict(zip(WH_COLUMNS, words, strict=True)))
    micro = hourly.micro[in_micro] if in_micro.any() else np.zeros((0, LONGEST_DAY_HOURS), np.int32)
    tables |= {
        MICRO_LOADS if shard.in_wh else LOADS: keys(hourly, in_micro).with_columns(micro_kwh=pl.Series(micro)),
        "unpacked_loads": keys(hourly, ~is_packed).with_columns(kwh=pl.Series(hourly.unpacked_kwh)),
        "intervals": pl.concat(finer).sort("meter", "channel", "date"),
    }
    (flags, spike_kwh), shapes = flag_days_and_spike(hourly, meter_ids), mean_shapes(hourly, meter_ids)
    # Meters with too few whole days, or that export, are taken to be the size of the rest.
    total_kw = float(np.abs(shapes.kw).mean()) * len(meter_ids) if len(shapes.kw) else 0.0
    stakes = Stakes(len(meter_ids), HOURS * len(hourly.series), total_kw, spike_kwh)
    return tables, merged.issues + flags, merged.ledger, shapes, stakes


def has_unlisted_meters(context: Context) -> bool:
    return not _sources(context, UNLISTED).is_empty()
