"""Sets each participant's baseline and reporting period, and screens out those that cannot be measured well."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from negawatt.arrays import Array, Dates, Mask, mean_of_known
from negawatt.clock import program_years
from negawatt.intake.files import SETTINGS_FILE
from negawatt.intake.quality.issues import Issue
from negawatt.intake.tables.equipment import installed_on
from negawatt.methods.customers import is_business
from negawatt.methods.nmec import screens
from negawatt.methods.nmec.event_hours import excluded_hours
from negawatt.methods.nmec.measurement import blocks
from negawatt.methods.nmec.periods import baseline_dates, in_period, with_periods
from negawatt.methods.weather import Weather
from negawatt.settings.nmec import NmecSettings
from negawatt.workflows.calendar import data_dates
from negawatt.workflows.context import Context
from negawatt.workflows.inputs.names import input_file
from negawatt.workflows.inputs.weather_joins import open_weather
from negawatt.workflows.loads import Loads, open_loads
from negawatt.workflows.steps import Check, Output

LEFT = "left the program"
TOO_FEW_READINGS = "too few baseline readings"
TOO_FEW_BATTERY_READINGS = "too few baseline battery readings"
NEW_EQUIPMENT = "new solar, battery or vehicle"
POOR_FIT = "baseline CV(RMSE) too high"
DOMINANT = "too large a share of the population's use"
SCREENS = (LEFT, TOO_FEW_READINGS, TOO_FEW_BATTERY_READINGS, NEW_EQUIPMENT, POOR_FIT, DOMINANT)
PERIOD_COLUMNS = ("baseline_from", "baseline_until", "reporting_from", "reporting_until")
CHECKS = {
    "screens_keep_most_use": "No site was dropped for its size, and the screens left most of the participants' use."
}
_WORKING_COPIES = 5
_MOST_USE_DROPPED = 0.15


def nmec_settings(context: Context) -> NmecSettings:
    assert context.settings.nmec is not None, "NMEC stages apply only where the section is present"
    return context.settings.nmec


def reporting_participants(context: Context) -> pl.DataFrame:
    """The partition's participants whose planned reporting period touches this year's data, with their periods."""
    settings, dates = nmec_settings(context), data_dates(context)
    where = {} if context.key.lca is None else {"lca": context.lca}
    enrolled = context.input("roster", program_year=context.year, **where).drop_nulls("enrolled_on")
    sites = with_periods(enrolled, settings.blackout_days_before, settings.blackout_days_after, settings.reporting_days)
    if not len(dates):
        return sites.clear()
    return sites.filter(pl.col("reporting_from") <= dates[-1].item(), pl.col("reporting_until") > dates[0].item())


def measures_savings(context: Context) -> bool:
    """Whether the partition has anything to estimate."""
    return context.settings.nmec is not None and not reporting_participants(context).is_empty()


def screened_sites(context: Context) -> pl.DataFrame:
    """The roster rows of the participants who passed this LCA's screens, with their periods, in order of id."""
    passed = context.read("nmec_baselines").filter(pl.col("dropped_for").is_null())
    roster = context.input("roster", program_year=context.year, lca=context.lca).drop(PERIOD_COLUMNS, strict=False)
    return roster.join(passed.select("meter_id", *PERIOD_COLUMNS), "meter_id", maintain_order="right")


@dataclass(frozen=True)
class Disturbances:
    """What is left out of the loads on some dates."""

    events: pl.DataFrame
    excluded_days: pl.DataFrame
    zeros_are_gaps: bool

    @classmethod
    def read(cls, context: Context, dates: Dates) -> "Disturbances":
        first, last = program_years(np.array([dates[0] - 1, dates[-1] + 1]), context.settings.program.first_month)
        years = range(int(first), int(last) + 1)
        events, excluded_days = (
            pl.concat(context.input(table, program_year=year) for year in years)
            for table in ("events", "excluded_days")
        )
        return cls(events, excluded_days, nmec_settings(context).zero_readings == "gap")

    def clean_kw(self, loads: Loads, customers: pl.DataFrame) -> tuple[Array, Mask]:
        """Whole-home load with gaps for what is left out, and which of its hours are excluded rather than missing."""
        kw = loads.hourly_kw(customers["meter_id"])
        excluded = excluded_hours(customers, loads.dates, self.events, self.excluded_days)
        kw[excluded | (kw == 0) if self.zeros_are_gaps else excluded] = np.nan
        return kw, excluded


@dataclass(frozen=True)
class _Shard:
    sites: pl.DataFrame
    loads: Loads
    weather: Weather
    disturbances: Disturbances
    settings: NmecSettings


def screen_baselines(context: Context) -> Output:
    """Each participant's periods, and the first screen that it fails, if any."""
    settings = nmec_settings(context).model_copy()
    sites = reporting_participants(context).sort("station_id", "enrolled_on", "meter_id")
    dates = baseline_dates(sites)
    loads, shared = open_loads(context, dates), (open_weather(context, dates), Disturbances.read(context, dates))
    slices = context.workers.shards(sites.height, _WORKING_COPIES * loads.bytes_a_meter)
    found = pl.concat(
        context.map_shards(_examine, (_Shard(sites[s], loads, *shared, settings) for s in slices), len(slices))
    )

    is_home = screens.are_homes(found["baseline_kw"].to_numpy(), is_business(sites).to_numpy(), settings.sites)
    # A building's ordinary working day rises by more than a charger draws.
    signs = {"exports": found["exports_began"], "vehicle charging": found["charging_began"] & pl.Series(is_home)}
    file, timezone = input_file(context, "customers"), context.settings.program.timezone
    arrivals = installed_on(file, sites, timezone, settings.new_equipment)
    new = [pl.when(pl.lit(on) >= pl.col("baseline_from")).then(pl.lit(on)) for on in arrivals]
    arrived_on = pl.min_horizontal(pl.lit(None, pl.Date), *new)
    first_day = pl.max_horizontal("reporting_from", pl.lit(data_dates(context)[0].item()))
    left_early = pl.col("left_on") < pl.col("reporting_until")
    fails = {
        LEFT: left_early if settings.dropouts == "exclude" else pl.col("left_on") <= first_day,
        TOO_FEW_READINGS: ~pl.lit(found["sufficient"]),
        TOO_FEW_BATTERY_READINGS: ~pl.lit(found["battery_sufficient"]),
        NEW_EQUIPMENT: (arrived_on <= first_day) | pl.any_horizontal(*map(pl.lit, signs.values())),
        POOR_FIT: pl.lit(found["cvrmse"]).fill_null(np.inf) > settings.max_cvrmse,
    }
    described = sites.select(
        "meter_id",
        "weight",
        *PERIOD_COLUMNS[:-1],
        pl.min_horizontal("reporting_until", "left_on", arrived_on).alias("reporting_until"),
        *found.select("baseline_coverage", "baseline_kw", "cvrmse"),
        dropped_for=pl.coalesce(pl.when(failed).then(pl.lit(reason)) for reason, failed in fails.items()),
        is_home=is_home,
    ).sort("meter_id")
    issues = [
        Issue("data/meters", "new_equipment_in_readings", len(seen), f"dropped: {sign} began in the baseline", seen[0])
        for sign, began in signs.items()
        if len(seen := sites["meter_id"].filter(began & found["sufficient"]).sort())
    ]
    return Output({"nmec_baselines": described}, issues=issues)


def _examine(shard: _Shard) -> pl.DataFrame:
    settings, dates, ids = shard.settings, shard.loads.dates, shard.sites["meter_id"]
    station = shard.weather.positions(shard.sites["station_id"])
    kw, excluded = shard.disturbances.clean_kw(shard.loads, shard.sites)
    expected = in_period(shard.sites, "baseline", dates)[..., None] & ~excluded
    kw[~expected | np.isnan(shard.weather.temp_f)[station]] = np.nan

    def sufficiency(values: Array) -> tuple[Array, Mask]:
        overall, worst_month = screens.coverage(~np.isnan(values), expected, dates)
        return overall, (overall >= settings.min_coverage) & (worst_month >= settings.min_month_coverage)

    coverage, sufficient = sufficiency(kw)
    on_battery = settings.uncontrolled_load == "battery"
    battery_sufficient = (
        sufficiency(shard.loads.hourly_kw(ids, "battery"))[1] if on_battery else np.ones_like(sufficient)
    )
    has_readings = np.asarray(~np.isnan(kw).all(axis=2))
    exports_began = charging_began = np.zeros(len(kw), bool)
    if "solar" in settings.new_equipment:
        exports = np.asarray(((shard.loads.hourly_kw(ids, "received") > 0) | (kw < 0)).any(axis=2))
        exports_began = screens.begins(exports, has_readings)
    if "vehicle" in settings.new_equipment:
        charging_began = screens.begins(screens.charging_days(kw, settings.vehicle_kw), has_readings)
    cvrmse, fitted = np.full(len(kw), np.nan), np.flatnonzero(sufficient)
    for rows in (fitted[block] for block in blocks(station[fitted].tolist())):
        cvrmse[rows] = screens.cvrmse(kw[rows], dates, shard.weather.temp_f[station[rows[0]]], settings.cvrmse_step)
    return pl.DataFrame(
        {
            "baseline_coverage": coverage,
            "baseline_kw": mean_of_known(np.abs(kw), (1, 2)),
            "cvrmse": cvrmse,
            "sufficient": sufficient,
            "battery_sufficient": battery_sufficient,
            "exports_began": exports_began,
            "charging_began": charging_began,
        }
    ).fill_nan(None)


def find_dominant_sites(context: Context) -> Output:
    """Among homes, the sites that use more than `nmec.max_site_share` of the participants' energy."""
    share = nmec_settings(context).max_site_share
    listed = pl.concat(
        context.read(key).with_columns(lca=pl.lit(key.lca))
        for key in context.partitions("nmec_baselines", context.year)
    )
    sites = listed.filter(pl.col("dropped_for").is_null())
    large = screens.dominant_sites(sites, share)
    # The rule finds a stray giant among homes. Among businesses a few large sites are usual, and are the program.
    dominant = large if 2 * sites["is_home"].sum() >= sites.height else large.clear()
    output = Output(
        {"dominant_sites": dominant.select("lca", "meter_id").sort("lca", "meter_id")},
        slices={"dominant_sites": ["lca"]},
        checks=[_check_screens(listed, dominant["meter_id"])],
    )
    if sites.height and not screens.can_screen_shares(sites.height, share):
        action = "nmec.max_site_share is not applied"
        output.issues.append(Issue(SETTINGS_FILE, "too_few_sites_to_screen", sites.height, action, f"{share:g}"))
    elif large.height > dominant.height:
        action = 'kept, since the sites are businesses; nmec.sites = "homes" drops those over nmec.max_site_share'
        output.issues.append(Issue("data/meters", "large_site", large.height, action, large["meter_id"].sort()[0]))
    return output


def _check_screens(sites: pl.DataFrame, dominant: pl.Series) -> Check:
    """Says how much of the participants' use the savings leave out, and why."""
    reason = pl.when(pl.col("meter_id").is_in(dominant.implode())).then(pl.lit(DOMINANT)).otherwise("dropped_for")
    use = pl.col("baseline_kw").fill_null(0) * pl.col("weight")
    staying = sites.filter(pl.col("dropped_for").ne_missing(LEFT)).select(
        reason=reason, share=(use / use.sum()).fill_nan(0)
    )
    dropped = staying.drop_nulls("reason").group_by("reason").agg(pl.len(), pl.col("share").sum())
    lost = dropped["share"].sum()
    found = f"The screens dropped {dropped['len'].sum():,} of {staying.height:,} sites, with {lost:.0%} of their use."
    if dominant.is_empty() and lost <= _MOST_USE_DROPPED:
        return Check("screens_keep_most_use", True, found)
    settings = {
        TOO_FEW_READINGS: "min_coverage",
        TOO_FEW_BATTERY_READINGS: "min_coverage",
        NEW_EQUIPMENT: "new_equipment",
        POOR_FIT: "max_cvrmse",
        DOMINANT: "max_site_share",
    }
    causes = "; ".join(
        f"{count:,} with {share:.0%} for {name} (nmec.{settings[name]})"
        for name, count, share in dropped.sort("share", "reason", descending=True).rows()
    )
    advice = "The table nmec_customers names them. To keep them, add the readings or change the setting"
    return Check("screens_keep_most_use", False, f"{found} Their savings are not counted. {advice}: {causes}.")
