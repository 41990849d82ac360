"""Reads the ex post results that ex ante models are fitted to."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from negawatt.dictionary.schema import ALL, AVERAGE
from negawatt.errors import InputError
from negawatt.intake.files import SETTINGS_FILE
from negawatt.methods.ex_ante.observations import Observations, label_places
from negawatt.methods.ex_post.cohorts import hours_dispatched
from negawatt.methods.ex_post.design import Event, group_dispatches
from negawatt.methods.groups import add_up, finest_cells, indicator
from negawatt.workflows.context import Context
from negawatt.workflows.steps import Key


def past_events(context: Context, year: int) -> list[Event]:
    """A year's events of the study's own program that start on a date with meter data."""
    events = context.input("events", program_year=year).filter(pl.col("program").is_null())
    with_data = context.input("data_days", program_year=year)["date"]
    return group_dispatches(events.filter(pl.col("starts_at").dt.date().is_in(with_data.implode())))


def finest_results(context: Context, year: int, table: str) -> pl.DataFrame:
    """The rows of an ex post table for single events, and for groups that are `All` in nothing."""
    rows = pl.concat(context.read_all("event_impacts", table, year=year), how="diagonal_relaxed")
    return rows.filter(pl.col("event") != AVERAGE, *(pl.col(name) != ALL for name in context.settings.program.segments))


def observed_hours(context: Context, years: Sequence[int]) -> pl.DataFrame:
    """Some years' ex post hours, as `label_places` gives them."""
    by = ["lca", *context.settings.program.segments]
    measures = ("hour_ending", "event_share", "customers", "reference_kw", "impact_kw", "se_kw")
    hourly = pl.concat(
        finest_results(context, year, "ex_post_hourly").select(
            *by, *measures, date=pl.col("event").str.to_date(), program_year=year
        )
        for year in years
    )
    # A date that two program years share, through an event that crosses midnight, is taken from the later.
    hourly = hourly.unique([*by, "date", "hour_ending"], keep="last", maintain_order=True)
    return label_places(hourly, by, context.settings.ex_ante.snapback_hours)


def observations(context: Context, years: Sequence[int], hours: pl.DataFrame) -> Observations:
    if hours.is_empty():
        raise InputError(
            SETTINGS_FILE,
            f"no event of {context.year} has an estimate for a whole clock hour, which the forecast needs",
            "Set ex_ante.earlier_years to use earlier events.",
        )
    cells, cell = finest_cells(hours, ["lca", *context.settings.program.segments])
    compared = sum(context.read(Key("comparison_days", year), "pairs")["date"].n_unique() for year in years)
    return Observations(cells, cell, hours, compared)


def dispatched_by_station(context: Context, years: Sequence[int]) -> pl.DataFrame:
    """The `customers` called on each `date`, for each finest cell and `station_id`."""
    columns = list(dict.fromkeys(["lca", *context.settings.program.segments, "station_id"]))
    frames = []
    for year in years:
        participants = context.input("roster", program_year=year).drop_nulls("enrolled_on")
        events = past_events(context, year)
        called = hours_dispatched(participants, events) > 0
        dates = sorted({day for event in events for day in event.dates})
        on_date = np.column_stack([called[:, [day in event.dates for event in events]].any(axis=1) for day in dates])
        cells, cell = finest_cells(participants, columns)
        customers = add_up(indicator(cell, cells.height, participants["weight"].to_numpy()), on_date * 1.0)
        rows = cells.join(pl.DataFrame({"date": dates}), how="cross", maintain_order="left_right")
        frames.append(rows.with_columns(customers=customers.ravel()).filter(pl.col("customers") > 0))
    return pl.concat(frames).unique([*columns, "date"], keep="last", maintain_order=True)


def station_hours(context: Context, years: Sequence[int]) -> pl.DataFrame:
    columns = ("station_id", "date", "hour_ending", "temp_f")
    return pl.concat(context.input("weather", program_year=year).select(columns) for year in years)


def customer_history(context: Context, years: Sequence[int]) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Each customer's events, with its FSL and its own `ends_at`; and its hourly impacts."""
    events, hourly = [], []
    for year in years:
        if not context.partitions("customer_impacts", year):
            raise InputError(
                SETTINGS_FILE,
                "the firm_service_level forecast needs each customer's own impacts",
                'Set ex_post.method = "customer_regression", or choose another ex_ante.method.',
            )
        fsl, means, hours = (
            pl.concat(context.read_all("customer_impacts", table, year=year), how="diagonal_relaxed")
            for table in ("customer_fsl", "customer_events", "customer_impacts")
        )
        participants = context.input("roster", program_year=year).drop_nulls("enrolled_on")
        listed = past_events(context, year)
        ends = (
            participants.select("meter_id")
            .join(pl.DataFrame({"starts_at": [e.starts_at for e in listed]}), how="cross", maintain_order="left_right")
            .with_columns(seconds=(hours_dispatched(participants, listed).ravel() * 3600).round().astype(np.int64))
            .select("meter_id", "starts_at", ends_at=pl.col("starts_at") + pl.duration(seconds=pl.col("seconds")))
        )
        key = ["meter_id", "starts_at"]
        rows = fsl.select(*key, "full_hours", "reference_kw", "impact_kw", "emergency_kw", "fsl_kw")
        events.append(rows.join(means.select(*key, "se_kw"), key).join(ends, key))
        hourly.append(hours.select("meter_id", "event", "hour_ending", "reference_kw", "impact_kw", "se_kw"))
    return pl.concat(events), pl.concat(hourly)
