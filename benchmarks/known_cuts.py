"""Takes a known cut from real loads on their hottest or coldest weekdays, to see how well it is measured."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

import negawatt
from negawatt.api.fit import ExPostFit
from negawatt.arrays import HOURS, Array, Integers, mean_of_known
from negawatt.clock import is_weekend_type
from negawatt.methods.weather import Weather
from negawatt.simulation.season import Season

REAL_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
CUT, RISE, RISE_HOURS, EVENTS = 0.15, 0.1, 3, 6
_CLOCK = "Europe/London"


@dataclass(frozen=True)
class RealYear:
    """Hourly loads that no event moved."""

    kw: Array
    """`meter x date x 24`."""
    dates: np.ndarray
    weather: pl.DataFrame

    @classmethod
    def read(cls, study: str, year: int) -> "RealYear":
        folder, is_london = REAL_DATA / study / "data", study == "london-2013"
        rows = pl.read_parquet(folder / "meters" / f"{year}*.parquet")
        if is_london:
            flat_rate = pl.read_csv(folder / "customers.csv").filter(pl.col("enrolled_on").is_null())
            starts = (pl.col("timestamp") - pl.duration(minutes=30)).dt.replace_time_zone("UTC")
            rows = rows.join(flat_rate, "meter_id", "semi").with_columns(starts, pl.col("kwh") * 2)
        dates = np.arange(f"{year}-01-01", f"{year + 1}-01-01", dtype="datetime64[D]")
        weather = pl.read_csv(folder / "weather" / f"{year}.csv", try_parse_dates=True)
        return cls(_by_hour(rows, "meter_id", "kwh", dates), dates, weather)

    def half(self, which: int) -> "RealYear":
        return RealYear(self.kw[which::2], self.dates, self.weather)

    @property
    def temp_c(self) -> Array:
        """`date x 24`."""
        return _by_hour(self.weather, "station_id", "temp_c", self.dates)[0]

    def weekdays(self, hottest: bool) -> Integers:
        """From the hottest of June to mid-September, or the coldest of the winter outside the holidays."""
        temp_c, day = self.temp_c, np.arange(len(self.dates))
        season = (day > 150) & (day < 258) if hottest else (day > 20) & (day < 85) | (day > 305) & (day < 350)
        severity = np.fmax.reduce(temp_c, axis=1) if hottest else -mean_of_known(temp_c, 1)
        return np.argsort(np.where(season & ~is_weekend_type(self.dates, "GB-ENG"), -severity, np.inf), kind="stable")

    def with_cut(self, days: Integers, window: slice, rise: float = 0.0, **settings: object) -> tuple[Array, ExPostFit]:
        """The loads with the cut taken from some days, and their ex post results."""
        kw = self.kw.copy()
        kw[:, days, window] *= 1 - CUT
        kw[:, days, window.start - RISE_HOURS : window.start] *= 1 + rise
        meter, day, hour = np.nonzero(~np.isnan(kw))
        midnight = self.dates.astype("datetime64[us]")
        loads = {"meter_id": meter, "timestamp": midnight[day] + hour.astype("m8[h]"), "kwh": kw[meter, day, hour]}
        listed = {"lca": "A", "station_id": self.weather["station_id"][0], "enrolled_on": "2010-01-01"}
        start, end = (midnight[days] + np.timedelta64(at, "h") for at in (window.start, window.stop))
        with warnings.catch_warnings(action="ignore"):
            fit = negawatt.ex_post(
                pl.DataFrame(loads).with_columns(pl.col("meter_id").cast(pl.String)),
                pl.DataFrame({"meter_id": np.arange(len(kw)).astype(str), **listed}),
                pl.DataFrame({"start": start, "end": end}),
                self.weather,
                timezone=_CLOCK,
                holidays="GB-ENG",
                **settings,
            )
        return kw, fit

    def measure(self, days: Integers, window: slice, rise: float = 0.0, **settings: object) -> pl.DataFrame:
        """A row an event: its true impact, the estimate with its interval, and that of a 10-in-10 baseline."""
        days = np.sort(days)
        kw, fit = self.with_cut(days, window, rise, **settings)
        # The publisher of the Cambridge data wrote missing readings as zero.
        true_kw = CUT * mean_of_known(np.where(self.kw == 0, np.nan, self.kw)[:, days, window], (0, 2))
        found = fit.events.filter(pl.col("event") != "Average", lca="All").sort("event")
        baseline_kw = list(self._ten_in_ten_kw(kw, days, window))
        return found.select("event", "impact_kw", "p05", "p95", true_kw=true_kw, ten_in_ten_kw=np.array(baseline_kw))

    def split(self, days: Integers, window: slice, share: float, seed: int) -> Season:
        """A random share of the meters take the cut, with the rise before it, and the rest are a pool."""
        days, kw = np.sort(days), np.where(self.kw == 0, np.nan, self.kw)
        kw = kw[np.isnan(kw[:, days]).mean(axis=(1, 2)) < 0.5]
        takes_part = np.random.default_rng(seed).permutation(len(kw)) < share * len(kw)
        change = np.zeros(HOURS)
        change[window], change[window.start - RISE_HOURS : window.start] = CUT, -RISE
        impact_kw = kw[:, days] * change * takes_part[:, None, None]
        kw[:, days] -= impact_kw
        # A meter with a gap is given its group's mean impact, in the truth as in the estimate.
        impact_kw = np.where(np.isnan(impact_kw), mean_of_known(impact_kw[takes_part], 0), impact_kw)
        enrolled_on = np.where(takes_part, self.dates[0], np.datetime64("NaT", "D"))
        customers = pl.DataFrame({"lca": "A", "station_id": "S", "enrolled_on": enrolled_on})
        temp_f = 32 + 1.8 * _by_hour(self.weather, "station_id", "temp_c", self.dates)
        weather = Weather(pl.Series(["S"]), self.dates, temp_f, temp_f * np.nan, temp_f * np.nan)
        customers, is_weekend = (
            customers.with_columns(left_on=pl.lit(None, pl.Date)),
            is_weekend_type(self.dates, "GB-ENG"),
        )
        return Season(customers, weather, is_weekend, kw, days, window, impact_kw)

    def _ten_in_ten_kw(self, kw: Array, days: Integers, window: slice) -> Iterator[float]:
        """On the summed load, scaled within 40% by the three hours that end an hour before the event."""
        mean_kw, before = mean_of_known(kw, 0), slice(window.start - 4, window.start - 1)
        ordinary = np.setdiff1d(np.flatnonzero(~is_weekend_type(self.dates, "GB-ENG")), days)
        for day in days:
            baseline_kw = mean_of_known(mean_kw[ordinary[ordinary < day][-10:]], 0)
            scale = np.clip(mean_kw[day, before].mean() / baseline_kw[before].mean(), 0.6, 1.4)
            yield float((scale * baseline_kw - mean_kw[day])[window].mean())


def _by_hour(rows: pl.DataFrame, name: str, value: str, dates: np.ndarray) -> Array:
    at = pl.col("timestamp").dt.convert_time_zone(_CLOCK)
    hours = rows.group_by(name, date=at.dt.date(), hour=at.dt.hour()).agg(pl.col(value).mean())
    hours = hours.filter(pl.col("date").is_between(dates[0].item(), dates[-1].item()))
    values = np.full((hours[name].n_unique(), len(dates), HOURS), np.nan)
    day = np.searchsorted(dates, hours["date"].to_numpy())
    values[hours[name].rank("dense").to_numpy() - 1, day, hours["hour"].to_numpy()] = hours[value].to_numpy()
    return values
