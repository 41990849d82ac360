"""Builds each LCA's granular control profiles, or takes published ones, and exports them."""

import uuid
from dataclasses import dataclass
from functools import reduce

import numpy as np
import polars as pl

from negawatt.arrays import HOURS, Array, Dates, mean_of_known
from negawatt.atomic import replace_file
from negawatt.dictionary.schema import ALL
from negawatt.intake.quality.issues import Issue
from negawatt.intake.tables.equipment import INSTALLED_ON, home_traits, installed_on
from negawatt.methods.attrition import attrition
from negawatt.methods.customers import control_pool, mask_excluded_days
from negawatt.methods.groups import Sums, add_sums
from negawatt.methods.nmec.event_hours import event_hours
from negawatt.methods.profiles.segments import define_profiles
from negawatt.methods.profiles.series import HOURS_SCHEMA, hourly_means, pair_sums
from negawatt.workflows.calendar import years_so_far
from negawatt.workflows.context import Context
from negawatt.workflows.inputs.names import has_input, input_file
from negawatt.workflows.loads import Loads, open_loads
from negawatt.workflows.profiles import PROFILES
from negawatt.workflows.steps import Check, Output

_FEWEST_DAYS_TO_LAST = 28
"""Profiles defined on fewer days than this are defined again the next year."""
_WORKING_COPIES = 5
_MEMBERS = pl.Schema({"profile": pl.String(), "member": pl.String(), "alternate": pl.String()})
_FORMULA_START = r"^([=+\-@\t\r])"


CHECKS = {"has_profiles": "The LCA has at least one profile."}


def _published(context: Context) -> pl.DataFrame:
    """The hours of data/profiles.* that are for this LCA, or else those that are for all."""
    if not has_input(context, "published_profiles"):
        return HOURS_SCHEMA.to_frame()
    hours = years_so_far(context, "published_profiles")
    own = hours.filter(pl.col("lca").is_in([context.lca, f"'{context.lca}"]))
    hours = hours.filter(pl.col("lca").fill_null(ALL) == ALL) if own.is_empty() else own
    return hours.select(HOURS_SCHEMA.names()).cast(HOURS_SCHEMA).sort("profile", "date", "hour_ending")


def _wanted(context: Context) -> bool:
    settings = context.settings
    asked = settings.profiles.build or settings.profiles.event_controls or settings.nmec is not None
    return asked or has_input(context, "published_profiles")


def has_profiles(context: Context) -> bool:
    return _wanted(context) and (has_input(context, "published_profiles") or not _pool(context).is_empty())


def _pool(context: Context) -> pl.DataFrame:
    return control_pool(context.input("roster", program_year=context.year, lca=context.lca))


def build_profiles(context: Context) -> Output:
    """An LCA's profiles: the published ones if there are any, and otherwise from its pool."""
    minimum = context.settings.profiles.min_accounts
    history = _published(context)
    output = _build(context) if history.is_empty() else Output({"history": history, "members": _MEMBERS.to_frame()})
    this_year = output.tables["history"].filter(pl.col("date").is_in(_data_dates(context).implode()))
    shown = _with_timestamps(this_year.filter(pl.col("customers").fill_null(minimum) >= minimum), context.lca)
    thin = this_year.filter(pl.col("customers") < minimum)["profile"]
    for name in thin.head(1):
        file, action = input_file(context, "published_profiles"), "used as a control, but not published"
        output.issues.append(Issue(file, "profile_hour_with_too_few_accounts", len(thin), action, name))
    output.tables = {**output.tables, **context.labelled({PROFILES: shown})}
    count = this_year["profile"].n_unique()
    message = f"{count} profiles." if count else f"No profile: that takes {minimum} non-participants with data."
    output.checks = [Check("has_profiles", count > 0, message)]
    return output


def _data_dates(context: Context) -> pl.Series:
    return context.input("data_days", program_year=context.year)["date"]


def _with_timestamps(hours: pl.DataFrame, lca: str) -> pl.DataFrame:
    starts_at = pl.col("date").cast(pl.Datetime("us")) + pl.duration(hours=pl.col("hour_ending") - 1)
    return hours.select(pl.lit(lca).alias("lca"), "profile", starts_at.alias("timestamp"), "customers", "kw")


@dataclass(frozen=True)
class _Shard:
    loads: Loads
    accounts: pl.DataFrame
    """Roster rows, with `usable_until`."""
    events: pl.DataFrame
    excluded_days: pl.DataFrame

    def hourly_kw(self) -> Array:
        """With gaps wherever an account is no control: once it has left or changed, and in others' events."""
        dates = self.loads.dates
        kw = self.loads.hourly_kw(self.accounts["meter_id"])
        mask_excluded_days(kw, self.accounts, dates, self.excluded_days)
        kw[event_hours(self.accounts, dates, self.events)] = np.nan
        kw[dates >= self.accounts["usable_until"].to_numpy()[:, None]] = np.nan
        return kw


def _build(context: Context) -> Output:
    """Keeps last year's members if they still fill every profile, so that the profiles run on without a jump."""
    minimum, file = context.settings.profiles.min_accounts, input_file(context, "customers")
    dates = _data_dates(context).to_numpy()
    last_year = context.upstream(PROFILES, context.year - 1)
    members, issues = _MEMBERS.to_frame(), []
    if last_year in context.partitions(PROFILES, context.year - 1):
        members = context.read(last_year, "members")
    if not members.is_empty():
        hours, withheld = _means(context, members, dates, context.year)
        share_withheld = withheld.group_by("profile").len()["len"].to_numpy() / (len(dates) * HOURS)
        if hours["profile"].n_unique() == members["profile"].n_unique() and (share_withheld < 0.1).all():
            history = pl.concat([context.read(last_year, "history"), hours]).sort("profile", "date", "hour_ending")
            return Output({"history": history, "members": members}, issues=_withheld(withheld))
        action = "defined again, under new names"
        issues.append(Issue(file, "profile_lost_its_accounts", 1, action, members["profile"][0]))

    pool = _pool(context)
    members = _define(context, pool, dates)
    accounts = members.height + members["alternate"].count()
    steps = attrition("profiles", "pool", pool.height, {"too few readings, or too small a pool": accounts})
    tables = context.labelled({"attrition": steps.with_columns(lca=pl.lit(context.lca))})
    if members.is_empty():
        return Output(tables | {"history": HOURS_SCHEMA.to_frame(), "members": members}, issues=issues)
    if accounts < 2 * minimum:
        action = "members and alternates are averaged together"
        issues.append(Issue(file, "too_few_accounts_for_alternates", accounts, action, members["profile"][0]))
    hours, withheld = _means(context, members, years_so_far(context, "data_days")["date"].to_numpy(), None)
    lasting = members if len(dates) >= _FEWEST_DAYS_TO_LAST else members.clear()
    issues += _withheld(withheld.filter(pl.col("date") >= dates[0]))
    return Output(tables | {"history": hours, "members": lasting}, issues=issues)


def _withheld(hours: pl.DataFrame) -> list[Issue]:
    return [
        Issue("data/meters", "profile_hour_with_too_few_accounts", hours.height, "withheld", f"{profile} on {day}")
        for profile, day in hours.select("profile", "date").head(1).rows()
    ]


def usable_accounts(context: Context, accounts: pl.DataFrame) -> pl.DataFrame:
    """Adds `usable_until`: the day a control enrolls, closes, or gets equipment after the study's data begins."""
    since = years_so_far(context, "data_days")["date"].min()
    file, timezone = input_file(context, "customers"), context.settings.program.timezone
    arrivals = installed_on(file, accounts, timezone, list(INSTALLED_ON))
    later = arrivals.select(pl.when(pl.col(kind) > since).then(kind) for kind in arrivals.columns)
    changes = later.hstack(accounts.select("enrolled_on", "left_on"))
    return accounts.with_columns(changes.select(usable_until=pl.min_horizontal(pl.all())))


def _others_events(context: Context, year: int | None) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Other programs' events, and the excluded days, in one year or in all so far."""
    events, excluded = (
        years_so_far(context, name) if year is None else context.input(name, program_year=year)
        for name in ("events", "excluded_days")
    )
    return events.drop_nulls("program"), excluded


def _define(context: Context, pool: pl.DataFrame, dates: Dates) -> pl.DataFrame:
    settings = context.settings.profiles
    if pool.height < settings.min_accounts or not len(dates):
        return _MEMBERS.to_frame()
    pool = usable_accounts(context, pool)
    loads, disturbances = open_loads(context, dates), _others_events(context, context.year)
    slices = context.workers.shards(pool.height, _WORKING_COPIES * loads.bytes_a_meter)
    found = np.vstack(
        list(context.map_shards(_mean_days, (_Shard(loads, pool[s], *disturbances) for s in slices), len(slices)))
    )
    hours_known, shape_kw = found[:, 0], found[:, 1:]
    usable = ~np.isnan(shape_kw).any(axis=1)
    if usable.any():
        usable &= hours_known >= settings.min_coverage * np.median(hours_known[usable])
    if usable.sum() < settings.min_accounts:
        return _MEMBERS.to_frame()
    pool = pool[np.flatnonzero(usable)]
    traits = home_traits(input_file(context, "customers"), pool, settings.climate_groups)
    # Every member needs an alternate, so a segment takes twice the minimum.
    smallest = 2 * settings.min_accounts
    pairs = define_profiles(traits, shape_kw[usable], smallest, settings.shape_clusters, str(context.year))
    return pairs.with_columns(pool["meter_id"].gather(pairs[role]).alias(role) for role in ("member", "alternate"))


def _mean_days(shard: _Shard) -> Array:
    kw = shard.hourly_kw()
    return np.column_stack([(~np.isnan(kw)).sum(axis=(1, 2)), mean_of_known(kw, 1)])


def _means(
    context: Context, members: pl.DataFrame, dates: Dates, year: int | None
) -> tuple[pl.DataFrame, pl.DataFrame]:
    roster = context.input("roster", program_year=context.year, lca=context.lca)
    roster = usable_accounts(context, roster)
    loads, disturbances = open_loads(context, dates), _others_events(context, year)
    names = members["profile"].unique().sort()

    def shard(rows: slice) -> tuple[_Shard, pl.DataFrame, pl.Series]:
        ids = pl.concat([members[rows]["member"], members[rows]["alternate"]])
        return (
            _Shard(loads, roster.filter(pl.col("meter_id").is_in(ids.implode())), *disturbances),
            members[rows],
            names,
        )

    slices = context.workers.shards(members.height, 2 * _WORKING_COPIES * loads.bytes_a_meter)
    sums = reduce(add_sums, context.map_shards(_pair_sums, map(shard, slices), len(slices)))
    return hourly_means(sums, names, dates, context.settings.profiles.min_accounts)


def _pair_sums(job: tuple[_Shard, pl.DataFrame, pl.Series]) -> Sums:
    shard, pairs, names = job
    ids = shard.accounts["meter_id"]
    # The extra row of gaps stands for an alternate that does not exist, or an account that has moved away.
    kw = np.concatenate([shard.hourly_kw(), np.full((1, len(shard.loads.dates), HOURS), np.nan)])
    member, alternate = (
        pairs[role].cast(pl.Enum(ids), strict=False).to_physical().cast(pl.Int64).fill_null(len(ids)).to_numpy()
        for role in ("member", "alternate")
    )
    profile = pairs["profile"].cast(pl.Enum(names)).to_physical().to_numpy()
    return pair_sums(kw[member], kw[alternate], profile, len(names))


def export_profiles(context: Context) -> Output:
    """One file with the earlier years too, since whoever uses it needs the same profiles for the baseline."""
    minimum = context.settings.profiles.min_accounts
    hours = pl.concat(
        _with_timestamps(context.read(key, "history"), str(key.lca))
        for key in context.partitions(PROFILES, context.year)
    ).filter(pl.col("customers") >= minimum)
    summary = hours.group_by("lca", "profile").agg(hours=pl.len(), fewest_accounts=pl.col("customers").min())
    output = Output({"profile_export": summary.sort("lca", "profile")})
    if not hours.is_empty():
        draft, target = context.scratch / uuid.uuid4().hex, context.root / f"reports/{context.year}/{PROFILES}.csv"
        as_text = pl.col("lca", "profile").str.replace(_FORMULA_START, "'${1}")
        hours.with_columns(as_text, pl.col("customers").cast(pl.Int64)).write_csv(draft, datetime_format="%F %R")
        replace_file(draft, target)
        output.files.append(target)
    return output


def has_profile_export(context: Context) -> bool:
    return _wanted(context) and not control_pool(context.input("roster", program_year=context.year)).is_empty()
