"""Runs the methods over participants, a block at a time, for the hold-out or for the reporting period."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from negawatt.arrays import Array, Dates, Integers, Mask, mean_of_known
from negawatt.methods.groups import indicator
from negawatt.methods.nmec.estimators import ESTIMATORS, Sites
from negawatt.methods.nmec.periods import in_period, is_held_out
from negawatt.methods.nmec.tallies import HOURLY, Tally, by_cell, by_month, hourly_measures
from negawatt.methods.profiles.families import regressor_groups, regressors_kw
from negawatt.methods.profiles.series import Profiles
from negawatt.methods.weather import Weather
from negawatt.settings.nmec import Method

BLOCK_SITES = 48
"""Enough to share the work on a design matrix, and few enough that the working arrays stay small."""

EXPECTED = "expected"
"""The name of the tally of hours that should have been measured, and of those in days that read all zero."""


@dataclass(frozen=True)
class Plan:
    """What is the same for every participant of an LCA. Arrays by date follow `weather.dates`."""

    methods: Sequence[Method]
    percentage: bool
    weather: Weather
    time_of_use: Mask
    profiles: Profiles
    profile_stations: Array
    """`profile x station` counts of the customers in each profile's climate group."""
    year: Dates | None = None
    """The program year's dates, in the reporting period; None in the hold-out."""
    has_data: Mask | None = None
    typical_f: Array | None = None
    cells: int = 0


@dataclass(frozen=True)
class Readings:
    """Some participants' loads, `meter x date x 24`."""

    kw: Array
    """With gaps in the excluded hours."""
    excluded: Mask
    charging_kw: Array | None
    pool_kw: Array
    """Its last row is all gaps, and stands for a control that does not exist."""
    control: Integers
    """`participant x rank` rows of `pool_kw`, or -1."""


def blocks(keys: Sequence[object]) -> Iterator[Integers]:
    """Positions with equal keys, no more than a block at a time."""
    members: dict[object, list[int]] = {}
    for position, key in enumerate(keys):
        members.setdefault(key, []).append(position)
    for rows in members.values():
        yield from np.array_split(np.array(rows), -(-len(rows) // BLOCK_SITES))


def measure(plan: Plan, participants: pl.DataFrame, readings: Readings) -> dict[str, Tally]:
    """The tally of each method that could run. `participants` has periods, `station_id, profile, cell, weight`."""
    dates, names = plan.weather.dates, plan.profiles.names
    station = plan.weather.positions(participants["station_id"])
    assigned = participants["profile"].replace_strict(names, range(len(names)), default=-1, return_dtype=pl.Int64)
    profile = assigned.to_numpy()
    groups = {each: regressor_groups(plan.profiles, each) for each in np.unique(profile[profile >= 0]).tolist()}
    training, measuring = _split(plan, participants)
    tallies: dict[str, Tally] = {}
    for rows in blocks(list(zip(station.tolist(), map(groups.get, profile.tolist()), strict=True))):
        used = np.flatnonzero((training[rows] | measuring[rows]).any(axis=0))
        if not measuring[rows].any():
            continue
        span, group = slice(used[0], used[-1] + 1), groups.get(int(profile[rows[0]]))
        excluded = readings.excluded[rows, span]
        sites = Sites(
            dates[span],
            plan.weather.temp_f[station[rows[0]], span],
            readings.kw[rows, span],
            training[rows, span],
            measuring[rows, span],
            None if readings.charging_kw is None else readings.charging_kw[rows, span],
            None if group is None else plan.profiles.kw[profile[rows], span],
            None if group is None else regressors_kw(plan.profiles, group)[:, span],
            None if group is None else _profile_temp_f(plan, group[0][0], span),
            tuple(readings.pool_kw[ranked, span] for ranked in readings.control[rows].T if (ranked >= 0).any()),
        )
        typical_f = None if plan.typical_f is None else plan.typical_f[station[rows[0]], span]
        for name, measures in _block_measures(plan, sites, excluded, typical_f):
            tally = _tally(plan, participants[rows], sites.dates[sites.days], measures)
            tallies.setdefault(name, Tally.empty()).add(tally, rows, participants.height)
    return tallies


def _profile_temp_f(plan: Plan, profile: int, span: slice) -> Array:
    # Rounded, so that a lone station's mean is its own temperature, in the same bin.
    return mean_of_known(plan.weather.temp_f[:, span], 0, plan.profile_stations[profile, :, None, None]).round(6)


def _split(plan: Plan, participants: pl.DataFrame) -> tuple[Mask, Mask]:
    """`site x date`: the days to train on, and the days to measure."""
    dates = plan.weather.dates
    baseline = in_period(participants, "baseline", dates)
    if plan.has_data is None:
        return baseline & ~is_held_out(dates), baseline & is_held_out(dates)
    return baseline, in_period(participants, "reporting", dates) & plan.has_data


def _block_measures(
    plan: Plan, sites: Sites, excluded: Mask, typical_f: Array | None
) -> Iterator[tuple[str, dict[str, Array]]]:
    expected = (sites.measuring[..., None] & ~excluded)[:, sites.days]
    silent = expected & (sites.observed_kw == 0).all(axis=2, keepdims=True)
    yield EXPECTED, {"expected_hours": expected.astype(float), "silent_hours": silent.astype(float)}
    for method in plan.methods:
        if estimate := ESTIMATORS[method](sites, plan.percentage):
            yield method, hourly_measures(sites, estimate, typical_f)


def _tally(plan: Plan, participants: pl.DataFrame, dates: Dates, measures: dict[str, Array]) -> Tally:
    time_of_use = plan.time_of_use[np.searchsorted(plan.weather.dates, dates)]
    tally = Tally({name: by_month(values, dates, time_of_use) for name, values in measures.items()}, {})
    if plan.year is not None:
        cells = indicator(participants["cell"].to_numpy(), plan.cells, participants["weight"].to_numpy())
        day = np.searchsorted(plan.year, dates)
        hourly = [name for name in (*HOURLY, "change", "normalized_change") if name in measures]
        tally.by_hour = {name: by_cell(measures[name], cells, day, len(plan.year)) for name in hourly}
    return tally
