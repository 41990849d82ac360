"""Assesses the methods on held-out baseline months, where the true savings are zero, and chooses one.

Source: PG&E's "Energy Efficiency Summer Reliability Program Population-Level NMEC M&V Plan", accuracy assessment.
"""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np
import polars as pl

from negawatt.arrays import Array, mean_of_known, ratio
from negawatt.dictionary.schema import ALL
from negawatt.methods.nmec.estimators import UNCONTROLLED
from negawatt.settings.nmec import METHODS, NmecSettings

_FINALISTS = 3
_LEAST_REACH = 0.9


def portfolio_errors(error_kwh: Array, load_kwh: Array, size: int, draws: int) -> Array:
    """`draw x column`: the total error over the total load of sites drawn with replacement, from `site x column`."""
    rng, sites = np.random.default_rng(size), len(error_kwh)
    counts = (np.bincount(rng.integers(sites, size=size), minlength=sites).astype(float) for _ in range(draws))
    return np.stack([ratio(times @ error_kwh, times @ load_kwh) for times in counts])


def assess(holdout: pl.DataFrame, settings: NmecSettings) -> pl.DataFrame:
    """Rows of `nmec_accuracy`, from rows of `meter_id, method, time_of_use, error_kwh, load_kwh`.

    Every method is judged on the same draws.
    """
    columns = holdout.select("method", "time_of_use").unique().sort("method", "time_of_use")
    rows = holdout.join(columns.with_row_index("column"), columns.columns)
    site = rows["meter_id"].rank("dense").to_numpy() - 1
    program_size = int(site.max()) + 1
    kwh = np.zeros((2, program_size, columns.height))
    kwh[:, site, rows["column"].to_numpy()] = rows.select("error_kwh", "load_kwh").to_numpy().T
    z = NormalDist().inv_cdf(0.5 + settings.confidence / 2)
    by_size = []
    for size in sorted({*settings.portfolio_sizes, program_size}):
        errors = portfolio_errors(kwh[0], kwh[1], size, settings.bootstrap_draws)
        bias = mean_of_known(errors, 0)
        # Resampling a single site shows no spread, which is not the same as having none.
        spread = np.sqrt(mean_of_known((errors - bias) ** 2, 0)) * np.where((kwh[1] > 0).sum(axis=0) > 1, 1, np.nan)
        by_size.append(
            columns.with_columns(
                sites=pl.lit(size, pl.Int32),
                is_program_size=size == program_size,
                bias_pct=100 * bias,
                cvrmse_pct=100 * np.sqrt(mean_of_known(errors**2, 0)),
                fsu=z * spread / settings.expected_savings,
            )
        )
    assessed = pl.concat(by_size).fill_nan(None).sort("method", "time_of_use", "sites")
    return assessed.with_columns(meets_target=pl.col("fsu") <= settings.target_fsu)


def eligible(method_of_each_estimate: pl.Series, on_battery: bool) -> list[str]:
    """The methods to choose among, given the method of every site's every estimate.

    A method must measure 90% of the sites that the widest one does. Whole-home methods with no controls are a last
    resort: the hold-out lies inside the baseline year, so it cannot show their bias from one year to the next.
    """
    counts = method_of_each_estimate.alias("method").value_counts()
    wide = counts.filter(pl.col("count") >= _LEAST_REACH * pl.col("count").max())["method"].sort().to_list()
    return [method for method in wide if on_battery or method not in UNCONTROLLED] or wide


def choose(accuracy: pl.DataFrame, among: Sequence[str]) -> str | None:
    """The method with the lowest FSU of the three least biased, over all hours, at the program's size.

    Methods that miss the FSU target are ruled out first, unless all do.
    """
    rows = accuracy.filter("is_program_size", pl.col("time_of_use") == ALL, pl.col("method").is_in(list(among)))
    if "meets_target" in rows.columns and rows["meets_target"].any():
        rows = rows.filter("meets_target")
    order = pl.col("method").cast(pl.Enum(METHODS))
    finalists = rows.sort(pl.col("bias_pct").abs(), order, nulls_last=True).head(_FINALISTS)
    return next(iter(finalists.sort("fsu", nulls_last=True, maintain_order=True)["method"]), None)
