"""Measures participants' everyday savings between two years, against one matched control each."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from negawatt.arrays import Array, Dates, Integers, Mask, mean_of_known
from negawatt.errors import InputError
from negawatt.intake.files import SETTINGS_FILE
from negawatt.intake.quality.issues import Issue
from negawatt.methods.attrition import attrition
from negawatt.methods.conservation import MODELS, FixedEffects, nearest_by_z_score, period_means_kw
from negawatt.methods.customer_regression.models import month_of
from negawatt.methods.customer_regression.weather_variables import weather_variable
from negawatt.methods.customers import control_pool, enrolled_on, mask_excluded_days
from negawatt.methods.groups import finest_cells, roll_up, with_totals
from negawatt.workflows.calendar import around_the_year, is_ordinary
from negawatt.workflows.context import Context
from negawatt.workflows.inputs.names import input_file, named_columns
from negawatt.workflows.inputs.weather_joins import open_weather
from negawatt.workflows.loads import Loads, open_loads
from negawatt.workflows.steps import Output

_WORKING_COPIES = 3
_LEAST_SHARE_OF_DAYS = 0.5


@dataclass(frozen=True)
class _Shard:
    loads: Loads
    customers: pl.DataFrame
    excluded_days: pl.DataFrame
    is_after: Mask


def _days(context: Context, year: int) -> Dates:
    with_data = context.input("data_days", program_year=year)["date"].sort().to_numpy()
    return with_data[np.isin(month_of(with_data), context.settings.customer_regression.conservation_months)]


def has_conservation(context: Context) -> bool:
    """Every year with data in the months but the first. A study's only year counts, so that it can say why it fails."""
    if not context.settings.customer_regression.conservation_months:
        return False
    before, now, after = (len(_days(context, context.year + offset)) > 0 for offset in (-1, 0, 1))
    return now and (before or not after)


def measure_conservation(context: Context) -> Output:
    """Savings from the year before to this one, by group, with the matches behind them."""
    within, file = context.settings.customer_regression.conservation_within, input_file(context, "customers")
    roster = context.input("roster", program_year=context.year).sort("lca", "meter_id")
    (within,) = named_columns(context, roster.columns, "customer_regression.conservation_within", [within])
    excluded = around_the_year(context, "excluded_days")
    dates, is_after = _periods(context)
    last_before, first, last = dates[~is_after][-1].item(), dates[is_after][0].item(), dates[-1].item()
    pool = control_pool(roster)
    if pool.is_empty():
        cause = "conservation needs controls, and no customer has a blank enrolled_on"
        raise InputError(file, cause, "Add non-participants, or remove customer_regression.conservation_months.")
    is_new = ~(roster["enrolled_on"] <= last_before).fill_null(True).to_numpy()
    participants = roster.filter(is_new & enrolled_on(roster, first) & enrolled_on(roster, last))
    customers = pl.concat([participants, pool]).sort("lca", "meter_id")

    shapes_kw, daily_kw, station, degrees = _read(context, customers, dates, is_after, excluded)
    has_data = (period_means_kw(~np.isnan(daily_kw) * 1.0, is_after) >= _LEAST_SHARE_OF_DAYS).all(axis=1)
    is_case = customers["enrolled_on"].is_not_null().to_numpy()
    case, control, score = _match(customers, within, is_case & has_data, ~is_case & has_data, shapes_kw)
    steps = {
        "not enrolled between the two periods and throughout the second": participants.height,
        "readings on under half the days of a period": int((is_case & has_data).sum()),
        f"no control with the same {within}": len(case),
    }
    matches = customers[case].select("meter_id", "lca", control_id=customers["meter_id"].gather(control), z_score=score)
    tables = {
        "conservation_matches": matches,
        "attrition": attrition("conservation", "participant", roster.height - pool.height, steps),
    }
    if len(case):
        used = np.union1d(case, control)
        loads = (daily_kw[used], is_case[used], dates, is_after)
        models = {name: FixedEffects.of(name, *loads, degrees[station[used]]) for name in MODELS}
        pairs = (np.searchsorted(used, case), np.searchsorted(used, control))
        groups = _groups(context, customers[case], pairs, period_means_kw(loads[0], is_after), models)
        tables["conservation"] = _scaled_to_everyone(groups, participants, context.settings.program.segments)
    left_out = participants.filter(~pl.col("meter_id").is_in(matches["meter_id"].implode()))["meter_id"]
    issues = [Issue(file, "left_out_of_conservation", len(left_out), "see attrition", each) for each in left_out[:1]]
    if participants.is_empty():
        action = "not estimated: nobody enrolled between the two periods"
        issues.append(Issue(file, "no_conservation_participants", 1, action, f"{last_before} to {first}"))
    return Output(context.labelled(tables), issues=issues)


def _periods(context: Context) -> tuple[Dates, Mask]:
    """Both periods' days on which no program had an event, and which of them are this year's."""
    before, after = (days[is_ordinary(context, days)] for n in (-1, 0) for days in [_days(context, context.year + n)])
    if not len(before) or not len(after):
        raise InputError(
            SETTINGS_FILE,
            f"conservation needs days without events in the same months of {context.year - 1} and {context.year}",
            "Add the meter data, or remove customer_regression.conservation_months.",
        )
    return np.concatenate([before, after]), np.arange(len(before) + len(after)) >= len(before)


def _read(
    context: Context, customers: pl.DataFrame, dates: Dates, is_after: Mask, excluded: pl.DataFrame
) -> tuple[Array, Array, Integers, Array]:
    """Mean shapes before, daily means, and each customer's position among `station x variable x date` degree days."""
    results: list[tuple[Array, Array]] = []
    stations: list[Integers] = []
    degrees: list[Array] = []
    for (lca,), own in customers.group_by("lca", maintain_order=True):
        loads, weather = open_loads(context, dates, lca), open_weather(context, dates, lca)
        slices = context.workers.shards(own.height, _WORKING_COPIES * loads.bytes_a_meter)
        results += context.map_shards(
            _describe, (_Shard(loads, own[rows], excluded, is_after) for rows in slices), len(slices)
        )
        stations.append(weather.positions(own["station_id"]) + sum(map(len, degrees)))
        degrees.append(np.stack([weather_variable(name, weather)[..., 0] for name in ("CDD65", "HDD65")], axis=1))
    shapes_kw, daily_kw = map(np.concatenate, zip(*results, strict=True))
    return shapes_kw, daily_kw, np.concatenate(stations), np.concatenate(degrees)


def _describe(shard: _Shard) -> tuple[Array, Array]:
    kw = shard.loads.hourly_kw(shard.customers["meter_id"])
    mask_excluded_days(kw, shard.customers, shard.loads.dates, shard.excluded_days)
    return mean_of_known(kw[:, ~shard.is_after], 1), kw.mean(axis=2)


def _match(
    customers: pl.DataFrame, within: str, is_case: Mask, is_candidate: Mask, shapes_kw: Array
) -> tuple[Integers, Integers, Array]:
    """The rows of the participants that have a control, those of their controls, and the scores."""
    control, score = np.full(customers.height, -1), np.zeros(customers.height)
    areas = customers.select(area=within, row=pl.int_range(pl.len())).drop_nulls().group_by("area").agg("row")
    for rows in (each.to_numpy() for each in areas["row"]):
        cases, candidates = rows[is_case[rows]], rows[is_candidate[rows]]
        if len(cases) and len(candidates):
            nearest, score[cases] = nearest_by_z_score(shapes_kw[cases], shapes_kw[candidates])
            control[cases] = candidates[nearest]
    case = np.flatnonzero(control >= 0)
    return case, control[case], score[case]


def _groups(
    context: Context,
    cases: pl.DataFrame,
    pairs: tuple[Integers, Integers],
    means_kw: Array,
    models: dict[str, FixedEffects],
) -> pl.DataFrame:
    """A row a group and model. A control weighs as much as the group's participants that it stands for."""
    cells, cell = finest_cells(cases, ["lca", *context.settings.program.segments])
    rows = []
    for groups, membership in (roll_up(cells, all_lcas) for all_lcas in (False, True)):
        for labels, members in zip(groups.iter_rows(named=True), membership.toarray(), strict=True):
            own = cases["weight"].to_numpy() * members[cell]
            case, control = (np.bincount(each, own, len(means_kw)).astype(float) for each in pairs)
            (before_kw, after_kw), control_kw = (each @ means_kw / own.sum() for each in (case, control))
            described = labels | {
                "meters": int((own > 0).sum()),
                "before_kw": before_kw,
                "observed_kw": after_kw,
                "control_before_kw": control_kw[0],
                "control_after_kw": control_kw[1],
            }
            for name, model in models.items():
                impact_kw, se_kw = model.savings_kw(case + control, case > 0)
                rows.append(described | {"model": name, "impact_kw": impact_kw, "se_kw": se_kw})
    return pl.DataFrame(rows).with_columns(
        reference_kw=pl.col("observed_kw") + pl.col("impact_kw"),
        impact_pct=pl.when(pl.col("control_after_kw") > 0).then(100 * pl.col("impact_kw") / pl.col("control_after_kw")),
    )


def _scaled_to_everyone(groups: pl.DataFrame, participants: pl.DataFrame, segments: list[str]) -> pl.DataFrame:
    """Those with a control stand for all of their group's participants, as in section 6.4 of the rebate report."""
    keys = ["lca", *segments]
    counts = (
        with_totals(participants.select(*keys, customers="weight"), keys)
        .group_by(keys)
        .agg(pl.col("customers").sort().sum())
    )
    scaled = groups.join(counts, keys, maintain_order="left")
    return scaled.with_columns(impact_mw=pl.col("impact_kw") * pl.col("customers") / 1000)
