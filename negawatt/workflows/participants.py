"""Who took part in a program year."""

import polars as pl

from negawatt.clock import year_dates
from negawatt.intake.tables.headers import find_column
from negawatt.methods.ex_ante import population
from negawatt.methods.ex_post.cohorts import hours_dispatched
from negawatt.methods.ex_post.design import group_dispatches
from negawatt.workflows.calendar import measurable_events
from negawatt.workflows.context import Context


def event_participants(context: Context) -> pl.DataFrame:
    """The partition's customers who were dispatched in at least one event."""
    where = {} if context.key.lca is None else {"lca": context.lca}
    enrolled = context.input("roster", program_year=context.year, **where).drop_nulls("enrolled_on")
    return enrolled.filter(hours_dispatched(enrolled, group_dispatches(measurable_events(context))).sum(axis=1) > 0)


def has_event_participants(context: Context) -> bool:
    """Whether the partition has anything to estimate."""
    return not event_participants(context).is_empty()


def enrolled_in_year(context: Context) -> pl.DataFrame:
    """The partition's customers who were enrolled at some time in the program year."""
    where = {} if context.key.lca is None else {"lca": context.lca}
    dates = year_dates(context.year, context.settings.program.first_month)
    return context.input("roster", program_year=context.year, **where).filter(
        pl.col("enrolled_on") <= dates[-1].item(), (pl.col("left_on") > dates[0].item()).fill_null(True)
    )


def is_dually_enrolled(context: Context, customers: pl.DataFrame) -> pl.Series:
    settings = context.settings.ex_ante
    if column := find_column(settings.dual_column, customers.columns):
        return population.dually_enrolled(customers, column, settings.dual_values)
    return population.in_other_programs(customers, context.settings.program.name)
