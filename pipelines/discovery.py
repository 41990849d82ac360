"""Finds a study's years and LCAs quickly, so that the UI can show them before anything has run."""

from itertools import product

import polars as pl

from negawatt.clock import program_year
from negawatt.errors import InputError
from negawatt.intake.inputs import read_inputs
from negawatt.resources.study import Study


def expected_partitions(study: Study) -> list[tuple[int, str]]:
    """The customers' LCAs in the years of the events (else of the weather). The intake later makes this exact."""
    try:
        settings = study.settings()
        tables = read_inputs(study.root, study.input_files(), settings).tables
    except InputError:
        return []  # The intake reports it, where the user will look.
    moments = tables["weather"]["date"] if tables["events"].is_empty() else tables["events"]["starts_at"]
    years = pl.select(program_year(pl.lit(moments), settings.program.first_month)).to_series().unique()
    return sorted(product(years, tables["customers"]["lca"].unique()))
