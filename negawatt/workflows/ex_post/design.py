"""Reads the design that the comparison days of a year give."""

from negawatt.methods.ex_post.design import Design, build_design
from negawatt.workflows.calendar import measurable_events
from negawatt.workflows.context import Context


def read_design(context: Context) -> Design:
    """The year's events, event days and comparison days."""
    pairs, dates = (context.read("comparison_days", table) for table in ("pairs", "dates"))
    return build_design(measurable_events(context), pairs, dates)
