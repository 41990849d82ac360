"""Flags loads that look wrong. Nothing flagged is changed or dropped: only the evaluator can tell."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy import sparse

from negawatt.arrays import HOURS, Array, Integers, Mask, ratio
from negawatt.intake.meters.merge import HourlyDays
from negawatt.intake.meters.micro_kwh import gap_and_scale
from negawatt.intake.meters.readings import CHANNELS
from negawatt.intake.quality.issues import Issue

FLAGS = ("spike", "stuck_meter", "run_of_zeros", "negative_export", "shifted_load", "likely_wh", "likely_celsius")
_FOLDER = "data/meters"
_SPIKE_TIMES_USUAL_PEAK = 10
_SMALLEST_SPIKE_KWH = 20
_WH_LOWEST_MEAN = 100
_WH_TIMES_THE_REST = 200
_FEWEST_DAYS_FOR_A_SHAPE = 7
_FEWEST_METERS_FOR_A_NORM = 10
_LEAST_SHIFT_HOURS = 3
_NIGHT = slice(0, 5)
_SHARE_THAT_MATTERS = 0.05
_LOWEST_DAYS, _LARGEST_STANDBY_KWH = 0.1, 2
STANDBY = "kept: one value all day, and the meter's lowest, as in an empty home"


@dataclass
class Shapes:
    """The mean day of each meter that has enough of them."""

    meter_ids: pl.Series
    kw: Array


@dataclass(frozen=True)
class Stakes:
    """How much of some meters' load the flags could spoil."""

    meters: int = 0
    hours: int = 0
    total_kw: float = 0.0
    """The meters' mean loads, added up."""
    largest_spike_kwh: float = 0.0

    def __add__(self, other: "Stakes") -> "Stakes":
        sums = (self.meters + other.meters, self.hours + other.hours, self.total_kw + other.total_kw)
        return Stakes(*sums, max(self.largest_spike_kwh, other.largest_spike_kwh))


def flag_days(hourly: HourlyDays, meter_ids: pl.Series) -> list[Issue]:
    """Spikes, stuck days and days of zeros."""
    return flag_days_and_spike(hourly, meter_ids)[0]


def flag_days_and_spike(hourly: HourlyDays, meter_ids: pl.Series) -> tuple[list[Issue], float]:
    """The same, with the largest spike in kWh, or zero."""
    days = hourly.block(_of_suspect_meters(hourly))
    meter, channel = np.divmod(days.series, len(CHANNELS))
    peak, low = np.fmax.reduce(days.kwh, axis=1), np.fmin.reduce(days.kwh, axis=1)
    whole = ~np.isnan(days.kwh[:, : HOURS - 1].sum(axis=1))
    issues: list[Issue] = []

    def flag(kind: str, action: str, rows: Integers, hours: Mask) -> None:
        if len(rows):
            example = f"{meter_ids[int(meter[rows[0]])]} {days.date[rows[0]]}"
            meters = frozenset(meter_ids.gather(np.unique(meter[rows])))
            issues.append(Issue(_FOLDER, kind, int(hours.sum()), action, example, meters=meters))

    high = np.isin(days.series, days.series[peak > _SMALLEST_SPIKE_KWH])
    peaks = pl.DataFrame({"series": days.series[high], "peak": peak[high]}, nan_to_null=True)
    usual = peaks.select(pl.col("peak").quantile(0.75, "lower").over("series")).to_series().to_numpy()
    limit = np.maximum(_SPIKE_TIMES_USUAL_PEAK * usual, _SMALLEST_SPIKE_KWH)
    spiked = (peak[high] > limit) & (channel[high] == 0)
    rows = np.flatnonzero(high)[spiked]
    flag("spike", "kept: over 10 times the meter's usual daily peak", rows, days.kwh[rows] > limit[spiked, None])
    # A home with solar or a battery may well draw nothing all day, or most at night.
    only_draws = ~np.isin(meter, meter[channel > 0])
    flat = whole & (peak == low) & (channel == 0)
    least = pl.DataFrame({"series": days.series, "low": np.where(flat, np.nan, low)}, nan_to_null=True)
    least_kwh = least.select(pl.col("low").quantile(_LOWEST_DAYS, "lower").over("series")).to_series().to_numpy()
    idle = (peak > 0) & (peak <= least_kwh.clip(0, _LARGEST_STANDBY_KWH))
    for kind, action, found in (
        ("stuck_meter", STANDBY, flat & idle),
        ("stuck_meter", "kept: one value all day", flat & (peak != 0) & ~idle),
        ("run_of_zeros", "kept: zero all day", flat & (peak == 0) & only_draws),
        ("negative_export", "kept: exports should be positive", (channel == 1) & (low < 0) & (peak <= 0)),
    ):
        flag(kind, action, np.flatnonzero(found), ~np.isnan(days.kwh[found]))
    return issues, float(peak[rows].max(initial=0))


def flags_that_matter(issues: list[Issue], stakes: Stakes) -> list[str]:
    """A sentence, with its size and its fix, for each kind of flag that could move a filed number."""

    def count(*kinds: str) -> int:
        return sum(each.rows for each in issues if each.kind in kinds and each.action != STANDBY)

    def example(*kinds: str) -> str:
        return min(each.example for each in issues if each.kind in kinds and each.action != STANDBY)

    found, dead = [], ("run_of_zeros", "stuck_meter")
    if count("spike") and stakes.largest_spike_kwh > _SHARE_THAT_MATTERS * stakes.total_kw:
        found.append(
            f"Spikes reach {stakes.largest_spike_kwh:,.0f} kWh in an hour, where all the meters together average "
            f"{stakes.total_kw:,.0f} kW (first: {example('spike')}). If they are wrong, correct them, or list their "
            "days and meter ids in excluded_days."
        )
    if count(*dead) > _SHARE_THAT_MATTERS * stakes.hours:
        found.append(
            f"{count(*dead) / stakes.hours:.0%} of the hours are in days of nothing but zeros, or of one value (first: "
            f"{example(*dead)}). Ex post takes those that are unusual for their meter as gaps, and all else keeps "
            "them. If they stand for missing readings, leave them blank."
        )
    if count("shifted_load") > 2 * _SHARE_THAT_MATTERS * stakes.meters:
        found.append(
            f"The daily shapes of {min(count('shifted_load'), stakes.meters):,} of {stakes.meters:,} meters are out of "
            f"step with the clock ({example('shifted_load')}), which puts their impacts in the wrong hours. If the "
            "stamps are UTC, set meters.timezone."
        )
    if count("negative_export"):
        found.append(
            f"{count('negative_export'):,} hours of received energy are negative (first: {example('negative_export')}),"
            " which raises net load. Write exports as positive numbers."
        )
    return found


def _of_suspect_meters(days: HourlyDays) -> Mask:
    """All the days of the meters that could be flagged, which are usually few."""
    packed, meter = days.packed, days.series // len(CHANNELS)
    alike = np.flatnonzero(packed[:, 0] == packed[:, 1])
    flat = alike[packed[alike, 0] == packed[alike, HOURS - 2]]  # Days that are not packed are among these.
    high = np.flatnonzero(packed > _SMALLEST_SPIKE_KWH * int(gap_and_scale(packed)[1])) // packed.shape[1]
    exported = np.flatnonzero(days.series - meter * len(CHANNELS) == 1)
    negative = exported[(packed[exported] <= 0).all(axis=1)]
    return np.isin(meter, meter[np.concatenate([flat, high, negative])])


def mean_shapes(days: HourlyDays, meter_ids: pl.Series) -> Shapes:
    """Over whole days, for the meters that only draw power."""
    meter = days.series // len(CHANNELS)
    kwh, (gap, per_kwh) = days.packed[:, :HOURS].astype(np.float32), gap_and_scale(days.packed)
    kwh[days.unpacked_rows] = days.unpacked_kwh[:, :HOURS] * per_kwh
    usable = ~np.isin(meter, meter[days.series != meter * len(CHANNELS)])
    usable[np.flatnonzero(kwh == np.float32(gap)) // HOURS] = False
    usable[days.unpacked_rows[np.isnan(days.unpacked_kwh[:, :HOURS]).any(axis=1)]] = False
    rows = np.flatnonzero(usable)
    counts = np.bincount(meter[rows], minlength=len(meter_ids))
    own_days = (np.ones(len(rows), np.float32), rows, np.append(0, np.cumsum(counts)))
    sums = sparse.csr_array(own_days, shape=(len(counts), len(kwh))) @ kwh
    enough = counts >= _FEWEST_DAYS_FOR_A_SHAPE
    return Shapes(meter_ids.filter(enough), sums[enough] / (per_kwh * counts[enough, None]))


def flag_shifted(shapes: list[Shapes]) -> list[Issue]:
    """Meters whose mean day is the others' moved by hours, and whole groups that peak in the small hours."""
    kw, meter_ids = np.concatenate([each.kw for each in shapes]), pl.concat(each.meter_ids for each in shapes)
    centred = kw - kw.mean(axis=1, keepdims=True)
    unit = np.nan_to_num(ratio(centred, np.linalg.norm(centred, axis=1, keepdims=True)))
    if len(unit) < _FEWEST_METERS_FOR_A_NORM:
        return []
    norm = np.median(unit, axis=0)
    norm = np.nan_to_num(ratio(norm - norm.mean(), np.linalg.norm(norm - norm.mean())))
    correlation = unit @ np.array([np.roll(norm, lag) for lag in range(HOURS)]).T
    lag = (correlation.argmax(axis=1) + HOURS // 2) % HOURS - HOURS // 2
    shifted = (abs(lag) >= _LEAST_SHIFT_HOURS) & (correlation.max(axis=1) > 0.9) & (correlation[:, 0] < 0.3)
    issues = [
        Issue(
            _FOLDER,
            "shifted_load",
            int(shifted.sum()),
            "kept: its daily shape is the others', moved",
            f"{meter_ids[at]} by {lag[at]:+} hours",
        )
        for at in np.flatnonzero(shifted)[:1].tolist()
    ]
    if norm.any() and norm.argmax() < _NIGHT.stop and np.median(correlation[:, 0]) > 0.5:
        action = "kept: load peaks at night; if the stamps are UTC, set meters.timezone"
        issues.append(Issue(_FOLDER, "shifted_load", len(unit), action, f"peak in hour ending {norm.argmax() + 1}"))
    return issues


def flag_watt_hours(index: pl.DataFrame) -> list[Issue]:
    """Files whose loads are in the hundreds, and either whole numbers or far above the same meters' other files.

    Also single meters whose whole-numbered loads are far above all others. `index` is that of all the meter files.
    """
    mean_kw = pl.col("kwh").sum() * 60 / (pl.col("readings") * pl.col("minutes")).sum()
    delivered = index.filter(pl.col("channel") == 0)
    if delivered.filter(pl.col("kwh") * 60 / pl.col("readings") / pl.col("minutes") >= _WH_LOWEST_MEAN).is_empty():
        return []
    meters = delivered.group_by("file", "meter_id").agg(
        pl.col("readings").sum(), pl.col("whole_numbers").all(), kw=mean_kw
    )
    kw, whole = pl.col("kw"), pl.col("whole_numbers")
    whole_file = (kw.median().over("file") >= _WH_LOWEST_MEAN) & (
        whole.all().over("file")
        | ((kw / kw.min().over("meter_id")).fill_nan(1).median().over("file") >= _WH_TIMES_THE_REST)
    )
    alone = whole & (kw >= _WH_LOWEST_MEAN) & (kw >= _WH_TIMES_THE_REST * kw.median())
    action = 'kept as kWh; if it is Wh, head the column Wh or set meters.unit = "Wh"'
    return [
        Issue(
            file,
            "likely_wh",
            int(rows["readings"].sum()),
            action,
            f"{rows['meter_id'][0]} averages {rows['kw'][0]:,.0f} kW",
        )
        for (file,), rows in meters.filter(whole_file | alone)
        .sort("file", "meter_id")
        .group_by("file", maintain_order=True)
    ]
