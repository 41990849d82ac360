"""A public forecast whose years, months and levels hold nothing more than its public groups do.

A forecast is each group's enrollment times a shape that is the same in every year. When withheld groups grow at
different rates, each year of a total is one more equation in their shapes, and rounding does not stop a reader from
solving them. So every public figure is rebuilt from the public groups alone, at the mix of withheld customers that
they have in the headline month. It is published only as far ahead as that stays close to the true figure.
"""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from negawatt.arrays import HOURS, Array, Integers, Mask, gaps_as_zero, ratio
from negawatt.dictionary.ex_ante import MONTH_NAMES, MONTHLY_PEAK
from negawatt.dictionary.schema import ALL
from negawatt.methods.groups import with_totals
from negawatt.reports.edition import Edition
from negawatt.reports.forecast_days import DAY, FLAGS, MEAN_ERRORS, MEASURES, ForecastDays, distinct_shapes
from negawatt.reports.headline_day import headline_day
from negawatt.reports.public_groups import PORTFOLIO, PROGRAM, ex_ante_groups
from negawatt.reports.suppression import Rule, membership
from negawatt.reports.table_generator import hourly_names

LARGEST_DEPARTURE = 0.05
"""How far a public figure may be from the true one, as a share of its group's peak in that year."""
# With more to lose than this, an estimate that proves close would itself tell what the dually enrolled deliver.
_LARGEST_ESTIMATED_LOSS = 0.2
_NEAR_YEARS = 5
_PERIOD = ["forecast_year", "month"]
_WEATHER = ["month", "scenario", "day_type", "windows"]
"""What a group's shape depends on. The event's and the RA window's hours can change from one year to another."""
DESCRIPTIONS = ("event_window", "ra_window", "ra_hours_missed", "hour_without_events", "longer_than_events")
"""Columns of the summary that say nothing of customers."""
_REFERENCE, _IMPACT, _SE, _TEMP = range(len(MEASURES))


@dataclass(frozen=True)
class PublicForecast:
    days: ForecastDays
    tables: dict[str, pl.DataFrame]
    is_rebuilt: bool
    """False if there was nothing to withhold, so that the figures are the confidential ones."""


def public_forecast(
    full: Edition, forecast: ForecastDays, rule: Rule, enrolled: pl.DataFrame, ex_post: pl.DataFrame | None
) -> PublicForecast:
    """`enrolled` has today's customers, with `is_dual`. `ex_post` has the public rows of `ex_post_events`."""
    group, key = full.group, [*full.group, *DAY]
    windows = forecast.shapes["event_hours"] * 2**HOURS + forecast.shapes["ra_hours"]
    forecast = replace(forecast, days=forecast.days.with_columns(windows=windows.gather(forecast.days["shape"])))
    summary = full.tables["ex_ante_summary"].join(forecast.days.select(*key, "windows"), key, maintain_order="left")
    lead = headline_day(full, None)
    anchor = summary.filter(**{name: lead[name] for name in _PERIOD}).unique(group).select(*group, "customers")
    nearest = (pl.col("forecast_year") - lead["forecast_year"]).abs()
    held = (
        summary.sort(nearest, "forecast_year", maintain_order=True)
        .unique([*group, *_WEATHER, "level"], keep="first", maintain_order=True)
        .drop("customers")
        .join(anchor, group, maintain_order="left")
    )
    # Each of today's customers stands for this many times as much in the forecast.
    weight = pl.col("weight").sum() if "weight" in enrolled.columns else pl.len()
    enrolled = enrolled.join(anchor, group, maintain_order="left").with_columns(
        growth=pl.col("customers") / weight.over(group)
    )
    one_year = {"ex_ante_summary": held.with_columns(forecast_year=lead["forecast_year"]).unique(key, keep="first")}
    safe = ex_ante_groups(
        replace(full, tables={**full.tables, **one_year}),
        rule,
        enrolled,
        pl.DataFrame() if ex_post is None else ex_post,
    )
    if safe.height == summary.select(*group, "level").n_unique() and not _cells_shift(summary, group):
        names = ("ex_ante_summary", "ex_ante_slice_of_day")
        return PublicForecast(forecast, {name: full.tables[name] for name in names if name in full.tables}, False)
    if safe.is_empty():
        return PublicForecast(replace(forecast, days=forecast.days.clear()), {}, False)

    sources = forecast.days.join(held, [*group, *DAY], "semi", maintain_order="left")
    days = (
        forecast.days.join(safe.filter(level=PROGRAM), group, "semi", maintain_order="left")
        .join(sources.select(*group, *_WEATHER, "level", source="shape"), [*group, *_WEATHER, "level"])
        .join(anchor.rename({"customers": "anchor"}), group)
        .join(_estimated_losses(full, safe, enrolled), group, "left")
        .filter((pl.col("level") == PROGRAM) | (pl.col("loss") <= _LARGEST_ESTIMATED_LOSS).fill_null(True))
        .sort(*group, *DAY)
    )
    true: Array = forecast.shapes.select(name for each in MEASURES for name in hourly_names(each)).to_numpy()
    true = true.reshape(-1, len(MEASURES), HOURS)
    values, errors = _rebuilt(full, forecast, days, sources, anchor, safe, true)
    customers = _rounded_counts(days["customers"].to_numpy(), days["anchor"].to_numpy())
    is_close = _is_close(days, values[:, :_SE] * customers[:, None, None], true, group, lead)

    shapes = pl.DataFrame(
        values.reshape(days.height, -1), [name for each in MEASURES for name in hourly_names(each)], orient="row"
    ).hstack(forecast.shapes.select(*FLAGS, "event_hours", "ra_hours")[days["shape"]])
    shapes = shapes.hstack(pl.DataFrame(errors, list(MEAN_ERRORS), orient="row")).filter(is_close)
    keys = days.select(*group, *DAY).with_columns(customers=customers).filter(is_close)
    if keys.is_empty():
        return PublicForecast(replace(forecast, days=forecast.days.clear()), {}, False)
    tables = _tables(keys, shapes, values[is_close], forecast.scores, list(full.segments))
    tables["ex_ante_summary"] = _with_descriptions(tables["ex_ante_summary"], summary, held, group)
    return PublicForecast(ForecastDays(*distinct_shapes(keys, shapes), forecast.scores), tables, True)


def _with_descriptions(public: pl.DataFrame, true: pl.DataFrame, held: pl.DataFrame, group: list[str]) -> pl.DataFrame:
    """Adds the windows, and at the program level the range of single events, which is as wide as in the first year."""
    key, day = [*group, *DAY], [*group, *_WEATHER, "level"]
    described = true.select(*key, "windows", *(name for name in DESCRIPTIONS if name in true.columns))
    public = public.join(described, key, maintain_order="left")
    if ends := [name for name in ("single_event_p05", "single_event_p95") if name in true.columns]:
        spreads = held.filter(level=PROGRAM).select(*day, (pl.col(ends) - pl.col("impact_kw")).round_sig_figs(2))
        public = public.join(spreads, day, "left", maintain_order="left")
        public = public.with_columns((pl.col(ends) + pl.col("impact_kw")).round(9))
    return public.drop("windows")


def _cells_shift(summary: pl.DataFrame, group: list[str]) -> bool:
    """Whether the enrollment forecast shifts something that is not reported by, such as customers' sizes."""
    kw = pl.col("reference_kw", "impact_kw")
    cells = summary.filter(pl.col(name) != ALL for name in group).group_by(*group, *_WEATHER, "level")
    return bool(cells.agg(kw.max() - kw.min()).select(pl.any_horizontal(kw > 1e-9).any()).item())


def _estimated_losses(full: Edition, safe: pl.DataFrame, enrolled: pl.DataFrame) -> pl.DataFrame:
    """For groups whose true portfolio level is not safe, what they would lose if the dually enrolled were average."""
    kept = full.settings.get("ex_ante.dual_kept_share")
    loss = (pl.col("is_dual").mean() * (1 - kept if isinstance(kept, float) else 0.0)).round(2)
    losses = with_totals(enrolled, full.group).group_by(full.group).agg(loss=loss)
    return losses.join(safe.filter(level=PORTFOLIO), full.group, "anti")


def _rebuilt(
    full: Edition,
    forecast: ForecastDays,
    days: pl.DataFrame,
    sources: pl.DataFrame,
    anchor: pl.DataFrame,
    safe: pl.DataFrame,
    true: Array,
) -> tuple[Array, Array]:
    """`day x measure x hour` for the average customer, and `day x MEAN_ERRORS`, both rounded."""
    group = full.group
    is_cell = pl.all_horizontal(pl.col(group) != ALL)
    cells = forecast.days.filter(is_cell).select(group).unique().sort(group)
    periods = forecast.days.select(_PERIOD).unique().sort(_PERIOD)
    groups = safe.filter(level=PROGRAM).select(group).sort(group)
    members = membership(groups, cells, group).toarray()
    is_exact = np.isin(np.arange(groups.height), _positions(safe.filter(level=PORTFOLIO), groups))

    counts, weights = np.zeros((cells.height, periods.height)), np.zeros(cells.height)
    listed, anchored = forecast.days.filter(is_cell), anchor.filter(is_cell)
    counts[_positions(listed, cells), _positions(listed, periods)] = listed["customers"].to_numpy()
    weights[_positions(anchored, cells)] = anchored["customers"].to_numpy()

    source = days["source"].to_numpy()
    values, errors = true[source], forecast.shapes.select(MEAN_ERRORS).to_numpy()[source]
    days = days.with_columns(row=np.arange(days.height), at=_positions(days, groups), period=_positions(days, periods))
    by_weather = sources.filter(is_cell).partition_by(_WEATHER, as_dict=True)
    mixes: dict[bytes, list[Array]] = {}
    for weather, rows in days.partition_by(_WEATHER, as_dict=True).items():
        shapes, has = np.zeros((2, cells.height, *true.shape[1:])), np.zeros(cells.height, bool)
        for level, name in enumerate((PROGRAM, PORTFOLIO)):
            own = by_weather[weather].filter(level=name)
            shapes[level, _positions(own, cells)], has[_positions(own, cells)] = true[own["shape"].to_numpy()], True
        if has.tobytes() not in mixes:
            mixes[has.tobytes()] = [_held_mixes(members, each, weights * has, counts) for each in (None, is_exact)]
        row, at, period = (rows[name].to_numpy() for name in ("row", "at", "period"))
        mix, dual_mix = (each[at, period] for each in mixes[has.tobytes()])
        program = np.tensordot(mix, shapes[0], 1)
        is_portfolio, loss = (rows["level"] == PORTFOLIO).to_numpy(), rows["loss"].to_numpy()
        gap_kw = shapes[0, :, _IMPACT] - shapes[1, :, _IMPACT]
        program[:, _SE] = values[row, _SE]
        program[:, _IMPACT] -= (is_portfolio & np.isnan(loss))[:, None] * (dual_mix @ gap_kw)
        # Rows come in pairs, the portfolio's first, so an estimated level takes the next row's errors.
        estimated = np.flatnonzero(is_portfolio & ~np.isnan(loss))
        kept = 1 - loss[estimated, None] * (np.abs(gap_kw).max() > 1e-12)
        program[estimated, _SE], errors[row[estimated]] = program[estimated + 1, _SE], errors[row[estimated + 1]] * kept
        program[estimated, _IMPACT : _SE + 1] *= kept[..., None]
        values[row] = program
    rounded = _three_digits(values)
    rounded[:, _TEMP] = values[:, _TEMP].round(1)
    return rounded, _three_digits(errors[..., None])[..., 0]


def _positions(rows: pl.DataFrame, keys: pl.DataFrame) -> Integers:
    numbered = keys.with_row_index("position")
    found = rows.select(keys.columns).join(numbered, keys.columns, "left", maintain_order="left")
    return found["position"].to_numpy().astype(np.intp)


def _held_mixes(members: Array, usable: Mask | None, weights: Array, counts: Array) -> Array:
    """`group x period x cell` shares that match the enrollment of every usable group within each group.

    They are the weighted least-squares combination of those groups at their anchor `weights`, as in survey
    calibration. So they are the true shares wherever the public groups are fine enough to give those.
    """
    mixes, root = np.zeros((len(members), *counts.T.shape)), np.sqrt(weights)
    for at, own in enumerate(members):
        basis = members[(members <= own).all(axis=1) & (True if usable is None else usable)]
        if len(basis):
            customers = (root[:, None] * np.linalg.pinv(basis * root, 1e-10) @ (basis @ counts)).T
            mixes[at] = gaps_as_zero(ratio(customers, (own @ counts)[:, None]))
    return mixes


def _three_digits(values: Array) -> Array:
    """Rounds to the third digit of the largest value along the last axis."""
    peak = np.fmax(np.fmax.reduce(values, -1, keepdims=True), -np.fmin.reduce(values, -1, keepdims=True))
    step = 10 ** (np.floor(np.log10(np.where(peak > 1e-9, peak, 1))) - 2)
    rounded: Array = values / step  # The rest is done in place, as a large forecast has 200 MB of them.
    np.rint(rounded, out=rounded)
    rounded *= step
    rounded.round(9, out=rounded)
    rounded += 0.0
    return rounded


def _rounded_counts(customers: Array, anchor: Array) -> Array:
    """Whole numbers that move in steps of about 1%, so that no difference between them is one customer."""
    step = np.select([anchor < 50, anchor < 500], [1, 2], 5 * 10 ** np.floor(np.log10(np.maximum(anchor / 500, 1))))
    rounded: Array = (anchor.round() + step * ((customers - anchor) / step).round()).clip(0)
    return rounded


def _is_close(days: pl.DataFrame, total_kw: Array, true: Array, group: list[str], lead: dict[str, int]) -> Mask:
    """Which days are in the longest horizon over which their group and level stay close to the truth.

    There are only four horizons, since the very year in which a forecast drifts too far would be a clue.
    """
    true_kw = true[days["shape"].to_numpy(), :_SE] * days["customers"].to_numpy()[:, None, None]
    error_kw, peak_kw = (np.abs(gaps_as_zero(kw)).max(axis=2) for kw in (total_kw - true_kw, true_kw))
    sizes = days.with_columns(
        **{f"{name}{at}": kw[:, at] for name, kw in (("error", error_kw), ("peak", peak_kw)) for at in range(_SE)}
    )
    year = [*group, "level", "forecast_year"]
    is_far = pl.any_horizontal(
        pl.col(f"error{at}") > LARGEST_DEPARTURE * pl.col(f"peak{at}").max().over(year) + 1e-6 for at in range(_SE)
    )
    ahead = pl.col("forecast_year") - lead["forecast_year"]
    is_anchor = (ahead == 0) & (pl.col("month") == lead["month"])
    horizon = pl.when(is_anchor).then(0).when(ahead <= 0).then(1).when(ahead < _NEAR_YEARS).then(2).otherwise(3)
    marked = sizes.with_columns(horizon=horizon, is_far=is_far)
    first_far = pl.col("horizon").filter("is_far").min().over(*group, "level")
    return marked.select((pl.col("horizon") < first_far).fill_null(True)).to_series().to_numpy()


def _tables(
    keys: pl.DataFrame, shapes: pl.DataFrame, values: Array, scores: dict[str, float], segments: list[str]
) -> dict[str, pl.DataFrame]:
    """`ex_ante_summary` and `ex_ante_slice_of_day`, from the same shapes as the workbook."""
    in_ra, in_event = (
        shapes[name].to_numpy()[:, None] // 2 ** np.arange(HOURS) % 2 > 0 for name in ("ra_hours", "event_hours")
    )
    impact_kw, thousands = values[:, _IMPACT], keys["customers"].to_numpy() / 1000
    means = {MEASURES[at]: np.mean(values[:, at], axis=1, where=in_ra) for at in (_TEMP, _REFERENCE, _IMPACT)}
    means |= {"se_kw": shapes["ra_se_kw"].to_numpy()}
    means |= {name: means["impact_kw"] + score * means["se_kw"] for name, score in scores.items()}
    means |= {f"{name}_mw": means[f"{name}_kw"] * thousands for name in ("reference", "impact")}
    means["impact_pct"] = 100 * ratio(
        means["impact_kw"], np.where(means["reference_kw"] > 0.01, means["reference_kw"], 0)
    )
    for name, kw in (
        ("max_impact", np.max(impact_kw, axis=1, where=in_ra, initial=-np.inf)),
        ("event_impact", np.mean(impact_kw, axis=1, where=in_event)),
    ):
        means |= {f"{name}_kw": kw, f"{name}_mw": kw * thousands}
    summary = keys.hstack(pl.DataFrame({name: each.round(9) for name, each in means.items()}).fill_nan(None))
    summary = summary.hstack(shapes.select(pl.col(FLAGS) > 0, "event_se_kw", "day_se_kw"))

    is_peak = keys.select(pl.all_horizontal(pl.col("day_type") == MONTHLY_PEAK, *(pl.col(n) == ALL for n in segments)))
    rows = np.flatnonzero(is_peak.to_series().to_numpy())
    hours = keys[np.repeat(rows, HOURS)].with_columns(
        hour_ending=np.tile(np.arange(1, HOURS + 1, dtype=np.int32), len(rows)),
        mw=(impact_kw[rows] * thousands[rows, None]).round(9).ravel(),
    )
    table = ["lca", "forecast_year", "scenario", "level", "hour_ending"]
    months = {f"{name}_mw": pl.col("mw").filter(month=at).first() for at, name in enumerate(MONTH_NAMES, 1)}
    return {"ex_ante_summary": summary, "ex_ante_slice_of_day": hours.group_by(table).agg(**months).sort(table)}
