"""Measures rates on arrays, so that many can be tried: simulated ones, and shifts put into real loads."""

import tomllib
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from negawatt.arrays import HOURS, Array, Dates, Integers, mean_of_known
from negawatt.clock import is_weekend_type
from negawatt.methods.rates.by_lot import ByLot
from negawatt.methods.rates.comparison import Homes
from negawatt.methods.rates.matched import Matched
from negawatt.methods.rates.months import Months, rank_peak_days
from negawatt.methods.rates.sums import group_sums
from negawatt.methods.rates.tables import Totals, hourly_impacts
from negawatt.methods.rates.tariff import RateYear
from negawatt.settings.rate import RateSettings
from negawatt.simulation.tou import PEAK, RATE_SECTION, TimeOfUse, World, true_impacts
from negawatt.workflows.everyday.rate_checks import GAPS, pretrends

RATE = RateSettings(**tomllib.loads(RATE_SECTION)["rate"])
PEAK_WEEKDAYS = {"day_type": "Average weekday", "period": "Peak"}


@dataclass(frozen=True)
class Measured:
    hourly: pl.DataFrame
    periods: pl.DataFrame
    drift_p_value: float


def measure(customers: pl.DataFrame, kw: Array, months: Months, year: Months, station: Integers, temp_f: Array):
    """One LCA's tables, from its homes' `Months.mean_loads` and `station x date x 24` temperatures."""
    temp_f = months.means(temp_f)
    homes = Homes.of(customers.with_columns(weight=1.0), kw, months, station, temp_f, RATE)
    if "lot" in customers.columns:
        design = ByLot(homes, customers["lot"].rank("dense").to_numpy().astype(int))
    else:
        design = Matched.of(homes, station, 5, "euclidean", RATE.min_months_before)
    own = range(len(months.starts) - len(year.starts), len(months.starts))
    contrasts = [[design.contrast(month, kind) for kind in range(3)] for month in own]
    rate_year, groups = RateYear.of(year, RATE), pl.DataFrame({"lca": ["All"]})
    sums = group_sums(homes, rate_year, contrasts, temp_f, np.ones(len(kw), bool))
    sums = {name: values[None] for name, values in sums.items()}
    gaps = [
        (gap.kind, str(at), 1.0, gap.load_kw[at], gap.gap_kw[at], gap.variance_kw2[at], gap.freedom)
        for gap in design.gaps()
        for at in (0, 1)
    ]
    p_values = pretrends(pl.DataFrame(gaps, GAPS, orient="row"))["p_value"]
    tables = hourly_impacts(groups, sums, rate_year), Totals(groups, sums, rate_year).periods()
    return Measured(*tables, (p_values.min() or 1.0) * max(len(p_values), 1))


def last_year_of(months: Months) -> Months:
    kept = months.dates >= months.starts[-1].astype("datetime64[Y]")
    count = len(np.unique(months.dates[kept].astype("datetime64[M]")))
    return Months(months.starts[-count:], months.dates[kept], months.is_of_kind[:, kept], months.days[-count:])


def simulated(plan: TimeOfUse) -> tuple[Measured, pl.DataFrame]:
    """A simulated rate's results, and its true hourly impacts."""
    world, pieces, truths = World(plan), [], []
    for rows, reference_kw, kw in world.loads():
        truths.append(world.true_totals(rows, reference_kw, kw))
        pieces.append(world.months.mean_loads(kw, mean_of_known(kw, 0)))
    station, months = world.weather.positions(world.customers["station_id"]), world.months
    found = measure(
        world.customers, np.concatenate(pieces), months, last_year_of(months), station, world.weather.temp_f
    )
    return found, true_impacts(truths, plan.year).filter(lca="All")


def true_peak_kw(truth: pl.DataFrame) -> pl.DataFrame:
    """The true mean impact in weekdays' peak hours, by `months` as in `rate_periods`."""
    peak = truth.filter(pl.col("hour_ending").is_between(PEAK.start + 1, PEAK.stop), day_type="Average weekday")
    first = pl.date("program_year", "month", 1)
    weekdays = pl.business_day_count(first, first.dt.offset_by("1mo"))
    peak = peak.with_columns(months=first.dt.to_string("%Y-%m"), weight=pl.col("customers") * weekdays)
    mean_kw = (pl.col("impact_kw") * pl.col("weight")).sum() / pl.col("weight").sum()
    return pl.concat([peak, peak.with_columns(months=pl.lit("All"))]).group_by("months").agg(true_kw=mean_kw)


@dataclass(frozen=True)
class RealLoads:
    """Real meters that had no program, on consecutive dates."""

    dates: Dates
    kw: Array
    temp_f: Array
    months: Months

    @classmethod
    def read(cls, study: Path, years: tuple[int, ...]) -> "RealLoads":
        """The study's meters that never enrolled, or all of them if every one did. Days of zeros are gaps."""
        import negawatt

        settings = tomllib.loads((study / "study.toml").read_text())
        files = [path for path in sorted(study.glob("data/meters/*")) if int(path.name[:4]) in years]
        raw = pl.concat(pl.read_parquet(path) for path in files)
        customers = pl.read_csv(study / "data/customers.csv", infer_schema=False)
        if customers["enrolled_on"].null_count():
            raw = raw.join(customers.filter(pl.col("enrolled_on").is_null()), "meter_id", "semi")
        options = {name: value for name, value in settings.get("meters", {}).items() if name != "timezone"}
        if "timezone" in settings.get("meters", {}) and raw["timestamp"].dtype.time_zone is None:
            raw = raw.with_columns(pl.col("timestamp").dt.replace_time_zone(settings["meters"]["timezone"]))
        with warnings.catch_warnings(action="ignore"):
            hours = negawatt.read_meters(raw, timezone=settings["program"]["timezone"], **options)
        dates = np.arange(np.datetime64(f"{years[0]}-01-01"), np.datetime64(f"{years[-1] + 1}-01-01"))
        kw = _as_array(hours, hours["meter_id"].rank("dense").to_numpy() - 1, "kwh", dates)
        kw[(kw == 0).all(axis=2)] = np.nan
        weather = pl.concat(pl.read_csv(study / f"data/weather/{year}.csv", try_parse_dates=True) for year in years)
        weather = weather.with_columns(temp_f=pl.col("temp_c") * 1.8 + 32) if "temp_c" in weather.columns else weather
        temp_f = _as_array(weather, np.zeros(weather.height, int), "temp_f", dates)
        days = {"date": dates, "is_weekend": is_weekend_type(dates, "GB-ENG"), "temp_f": mean_of_known(temp_f[0], 1)}
        days = pl.DataFrame(days).with_columns(is_used=True, mw=pl.lit(None, pl.Float64)).fill_nan(None)
        return cls(dates, kw, temp_f, Months.of(rank_peak_days(days)))

    def trial(self, seed: int, first_move: str, shift: float, by_lot: bool = False) -> tuple[Measured, float]:
        """Moves a third of the meters, over three months, with larger ones likelier to unless `by_lot`.

        `shift` of their weekday peak load goes to the three hours after. Also gives the true mean peak impact.
        """
        rng, count = np.random.default_rng(seed), len(self.kw)
        size = np.nan_to_num(mean_of_known(self.kw, (1, 2))).argsort().argsort() / count
        moves = rng.random(count) < (1 / 3 if by_lot else 0.2 + 0.27 * size)
        moved = (np.datetime64(first_move) + rng.integers(0, 3, count)).astype("datetime64[D]")
        customers = pl.DataFrame({"enrolled_on": np.where(moves, moved, np.datetime64("NaT", "D"))})
        customers = customers.with_columns(
            left_on=pl.lit(None, pl.Date), **({"lot": pl.Series(moves)} if by_lot else {})
        )
        responds = moves[:, None] & (self.dates >= moved[:, None]) & ~is_weekend_type(self.dates, "GB-ENG")
        cut_kw, kw = shift * responds[..., None] * self.kw[..., PEAK], self.kw.copy()
        kw[..., PEAK] -= cut_kw
        kw[..., PEAK.stop :] += np.nansum(cut_kw, axis=2, keepdims=True) / (HOURS - PEAK.stop)
        mean_kw = self.months.mean_loads(kw, mean_of_known(kw[~moves], 0))
        found = measure(customers, mean_kw, self.months, last_year_of(self.months), np.zeros(count, int), self.temp_f)
        return found, float(np.nanmean(cut_kw[responds]))


def _as_array(rows: pl.DataFrame, item: Integers, column: str, dates: Dates) -> Array:
    clock = rows["timestamp"].dt.replace_time_zone(None).to_numpy()
    hour = (clock.astype("datetime64[h]") - dates[0].astype("datetime64[h]")).astype(int)
    inside = (hour >= 0) & (hour < len(dates) * HOURS)
    values = np.full((item.max() + 1, len(dates) * HOURS), np.nan)
    values[item[inside], hour[inside]] = rows[column].to_numpy()[inside]
    return values.reshape(len(values), len(dates), HOURS)
