"""Gives each participant matched controls and a profile: once from its baseline, once from its training months."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from negawatt.arrays import Array, Dates, Integers
from negawatt.intake.quality.issues import Issue
from negawatt.intake.tables.equipment import home_traits
from negawatt.methods.attrition import attrition
from negawatt.methods.customers import control_pool
from negawatt.methods.groups import finest_cells
from negawatt.methods.nmec.controls import MonthlyUse, assign, match, whole_months
from negawatt.methods.nmec.estimators import UNCONTROLLED, WITH_MATCHES, WITH_PROFILES
from negawatt.methods.nmec.periods import baseline_dates, is_held_out
from negawatt.methods.profiles.families import mismatch
from negawatt.methods.profiles.segments import home_kinds
from negawatt.workflows.calendar import data_dates
from negawatt.workflows.context import Context
from negawatt.workflows.everyday.granular_profiles import usable_accounts
from negawatt.workflows.everyday.nmec_baselines import Disturbances, nmec_settings, screened_sites
from negawatt.workflows.inputs.names import input_file
from negawatt.workflows.loads import Loads, open_loads
from negawatt.workflows.profiles import open_profiles
from negawatt.workflows.steps import Output

_WORKING_COPIES = 4
_STRATA = ("station_id", "climate", "kind")
_SCHEMA = pl.Schema(
    {"holdout": pl.Boolean(), "meter_id": pl.String(), "profile": pl.String(), "controls": pl.List(pl.String)}
)


def control_kw(loads: Loads, controls: pl.DataFrame, disturbances: Disturbances) -> Array:
    """With gaps in excluded hours, and from each one's `usable_until` on."""
    kw, _ = disturbances.clean_kw(loads, controls)
    kw[loads.dates >= controls["usable_until"].to_numpy()[:, None]] = np.nan
    return kw


@dataclass(frozen=True)
class _Shard:
    customers: pl.DataFrame
    loads: Loads
    disturbances: Disturbances
    months: Dates
    peak_hours: list[int]


def _summarize(shard: _Shard) -> MonthlyUse:
    kw = control_kw(shard.loads, shard.customers, shard.disturbances)
    return MonthlyUse.of(kw, shard.loads.dates, shard.months, shard.peak_hours)


def assign_controls(context: Context) -> Output:
    """Each participant's controls and profile, for the hold-out test and for its savings."""
    methods, sites = set(nmec_settings(context).methods()), screened_sites(context)
    if sites.is_empty() or methods <= set(UNCONTROLLED):
        return Output({"nmec_controls": _SCHEMA.to_frame()})
    dates = baseline_dates(sites)
    months = np.unique(dates.astype("datetime64[M]"))
    listed = control_pool(context.input("roster", program_year=context.year, lca=context.lca))
    listed = listed if methods & set(WITH_MATCHES) else listed.clear()
    pool = _current_pool(context, listed)
    customers = pl.concat([sites.select(listed.columns), pool], how="diagonal")
    use = _monthly_use(context, customers, dates, months)

    file, coverage = input_file(context, "customers"), nmec_settings(context).min_coverage
    traits = home_traits(file, customers, context.settings.profiles.climate_groups)
    _, strata = finest_cells(traits.with_columns(home_kinds(traits), customers["station_id"]), _STRATA)
    names, profile_use = _current_profiles(context, dates, months) if methods & set(WITH_PROFILES) else ([], None)
    penalty, issues = _profile_mismatch(file, sites, traits[: sites.height], names)

    in_baseline = whole_months(sites["baseline_from"].to_numpy(), sites["baseline_until"].to_numpy(), months)
    settings, tables = nmec_settings(context), {}
    for holdout, months_used in ((True, in_baseline & ~is_held_out(months)), (False, in_baseline)):
        control, fell_back = match(use, strata, months, months_used, settings.controls, coverage, settings.peak_months)
        profile = assign(use, profile_use, months_used, penalty, coverage) if profile_use else np.full(sites.height, -1)
        tables[holdout] = sites.select(
            pl.lit(holdout).alias("holdout"),
            "meter_id",
            profile=_labels(pl.Series(names, dtype=pl.String), profile),
            controls=_labels(pool["meter_id"], control.ravel()).reshape(control.shape).arr.to_list(),
        )

    output = Output({"nmec_controls": pl.concat(tables.values())}, issues=issues)
    for example in sites["meter_id"].filter(fell_back).head(1):
        kind, action = "too_few_nmec_controls_in_stratum", "matched within the LCA"
        output.issues.append(Issue(file, kind, int(fell_back.sum()), action, example))
    if not listed.is_empty():
        remaining = {"no usable readings this year": pool.height, "not matched": len(np.unique(control[control >= 0]))}
        steps = attrition("nmec", "pool", listed.height, remaining).with_columns(lca=pl.lit(context.lca))
        output.tables = {**output.tables, **context.labelled({"attrition": steps})}
    return output


def _monthly_use(context: Context, customers: pl.DataFrame, dates: Dates, months: Dates) -> MonthlyUse:
    loads, disturbances = open_loads(context, dates), Disturbances.read(context, dates)
    slices = context.workers.shards(customers.height, _WORKING_COPIES * loads.bytes_a_meter)
    peak_hours = nmec_settings(context).peak_hours
    shards = (_Shard(customers[rows], loads, disturbances, months, peak_hours) for rows in slices)
    return MonthlyUse.stack(list(context.map_shards(_summarize, shards, len(slices))))


def _labels(names: pl.Series, positions: Integers) -> pl.Series:
    """The name at each position, and null at -1."""
    return names.extend_constant(None, 1).gather(np.where(positions < 0, len(names), positions))


def _current_pool(context: Context, listed: pl.DataFrame) -> pl.DataFrame:
    """The non-participants who can still be controls this year."""
    stored = context.input("stored_meters", program_year=context.year, lca=context.lca)["meter_id"]
    pool = usable_accounts(context, listed.filter(pl.col("meter_id").is_in(stored.implode())))
    return pool.filter((pl.col("usable_until") > data_dates(context)[0].item()).fill_null(True))


def _current_profiles(context: Context, dates: Dates, months: Dates) -> tuple[list[str], MonthlyUse | None]:
    """The profiles that have values both in the baselines and this year."""
    profiles, current = open_profiles(context, dates), open_profiles(context, data_dates(context)).names
    rows = [row for row, name in enumerate(profiles.names) if name in current]
    return [profiles.names[row] for row in rows], MonthlyUse.of(profiles.kw[rows], dates, months, []) if rows else None


def _profile_mismatch(
    file: str, sites: pl.DataFrame, traits: pl.DataFrame, names: list[str]
) -> tuple[Integers, list[Issue]]:
    """How badly each profile suits each site. One that the customers file names for it suits it best."""
    penalty = mismatch(traits, names)
    if "profile" not in sites.columns or not names:
        return penalty, []
    given = sites["profile"].replace_strict(names, range(len(names)), default=-1, return_dtype=pl.Int64).to_numpy()
    penalty[given[:, None] == np.arange(len(names))] = -1
    unknown = sites["profile"].filter(given < 0).drop_nulls()
    return penalty, [
        Issue(file, "no_such_profile", len(unknown), "given the nearest", name) for name in unknown.head(1)
    ]
