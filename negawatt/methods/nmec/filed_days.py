"""Averages hourly NMEC savings into the days that are filed: each month's average days, and its peak day."""

from statistics import NormalDist

import polars as pl

from negawatt.dictionary.ex_ante import MONTHLY_PEAK
from negawatt.dictionary.rates import AVERAGE_WEEKDAY, AVERAGE_WEEKEND
from negawatt.methods.rates.tables import with_percentiles
from negawatt.settings.nmec import NmecSettings


def filed_days(
    hours: pl.DataFrame, savings: pl.DataFrame, days: pl.DataFrame, group: list[str], settings: NmecSettings
) -> pl.DataFrame:
    """Rows of `nmec_impacts`, from `nmec_hourly` with `temp_f`, `nmec_savings` and the year's ranked days.

    The error has two parts. The month's own margin, as a share of its load, is taken to hold in every hour. To it is
    added the hour's scatter from day to day, over the days averaged; a peak day is one of the month's weekdays.
    """
    kind = pl.when("is_weekend").then(pl.lit(AVERAGE_WEEKEND)).otherwise(pl.lit(AVERAGE_WEEKDAY))
    days = days.filter("is_used").select("date", is_peak=pl.col("peak_rank") == 1, day_type=kind)
    key = [*group, "period", "day_type", "hour_ending"]
    hours = hours.join(days, "date").sort("date").with_columns(period=pl.col("date").dt.to_string("%Y-%m"))
    hours = hours.with_columns(pl.col("savings_kw").var().over(key).alias("(scatter)"))
    hours = pl.concat([hours, hours.filter("is_peak").with_columns(day_type=pl.lit(MONTHLY_PEAK))])
    weight = pl.col("customers") / pl.col("customers").sum()
    rows = hours.group_by(key).agg(
        pl.col("customers").mean(),
        (pl.col("observed_kw") * weight).sum(),
        (pl.col("temp_f") * weight).sum() / weight.filter(pl.col("temp_f").is_not_null()).sum(),
        (pl.col("(scatter)").first() * (weight**2).sum()),
        reference_kw=(pl.col("counterfactual_kw") * weight).sum(),
        impact_kw=(pl.col("savings_kw") * weight).sum(),
        month=pl.col("date").first().dt.month().cast(pl.Int32),
    )
    z = NormalDist().inv_cdf(0.5 + settings.confidence / 2)
    share = (pl.col("margin_kwh") / z / pl.col("counterfactual_kwh").abs()).alias("(share)")
    rows = rows.join(savings.select(*group, "period", share), [*group, "period"])
    se_kw = ((pl.col("(share)") * pl.col("reference_kw")) ** 2 + pl.col("(scatter)")).sqrt()
    is_peak = pl.col("month").is_in(settings.peak_months) & pl.col("hour_ending").is_in(settings.peak_hours)
    period = pl.when(is_peak, pl.col("day_type") != AVERAGE_WEEKEND).then(pl.lit("Peak")).otherwise(pl.lit("Off peak"))
    rows = rows.with_columns(se_kw=pl.when(se_kw.is_finite()).then(se_kw), period=period).drop("(share)", "(scatter)")
    return with_percentiles(rows.fill_nan(None)).sort(*group, "month", "day_type", "hour_ending")
