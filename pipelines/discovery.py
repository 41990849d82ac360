"""Finds a study's years, LCAs and assets quickly, so that the UI can show them before anything has run."""

from collections.abc import Collection
from dataclasses import replace
from itertools import product

import polars as pl

from negawatt.assets.registry import RESULTS, all_stages
from negawatt.clock import program_year
from negawatt.errors import InputError
from negawatt.intake.inputs import read_inputs
from negawatt.intake.tables.customers import yearly_roster
from negawatt.resources.incremental.engine import Engine
from negawatt.resources.incremental.stage import Stage
from negawatt.resources.study import Study
from negawatt.workflows.in_memory import Run, Step
from negawatt.workflows.inputs.intake import add_program_years, named_files
from negawatt.workflows.steps import INTAKE, Key, Output


def expected_partitions(study: Study) -> list[tuple[int, str]]:
    """The customers' LCAs in the years of the events (else of the weather). The intake later makes this exact."""
    try:
        tables = _expected_intake(study)
    except InputError:
        return []  # The intake reports it, where the user will look.
    years = tables["weather" if tables["events"].is_empty() else "events"]["program_year"].unique()
    return sorted(product(years, tables["roster"]["lca"].unique()))


def study_stages(study: Study) -> dict[str, Stage]:
    """The assets that a study uses. Until its present files have been read, those that it used or is likely to."""
    with Engine(study, all_stages(), dry=True) as engine:
        if engine.intake_is_current():
            return used_stages(engine)
        names = engine.store.assets()
    steps = {name: Step(stage.grain, stage.compute, stage.applies) for name, stage in all_stages().items()}
    try:
        run = Run(steps, engine.settings, study.root, study.state)
        run.outputs[Key(INTAKE)] = Output(_expected_intake(study))
        names |= {name for name in steps if run.keys(name)}
    except InputError:
        pass  # As above.
    return _only(names)


def used_stages(engine: Engine) -> dict[str, Stage]:
    """The assets that have anything to compute, by the files as they are now."""
    return _only([name for name in engine.stages if engine.keys(name)])


def _only(names: Collection[str]) -> dict[str, Stage]:
    kept = {INTAKE, RESULTS, *names}
    return {
        name: replace(stage, after=tuple(each for each in stage.after if each in kept))
        for name, stage in all_stages().items()
        if name in kept
    }


def _expected_intake(study: Study) -> dict[str, pl.DataFrame]:
    """The intake's tables without the meter files, supposing that everyone has readings wherever there is weather."""
    settings = study.settings()
    inputs = read_inputs(study.root, study.input_files(), settings)
    tables = add_program_years(inputs.tables, settings.program.first_month)
    days = tables["weather"].select("date").unique().sort("date")
    days = days.with_columns(program_year(pl.col("date"), settings.program.first_month), well_covered=True)
    years = days["program_year"].unique().sort().to_list()
    roster, _ = yearly_roster(tables["customers"], years, inputs.files["customers"])
    year_lcas = roster.select("program_year", "lca").unique()
    return tables | {
        "roster": roster,
        "stored_meters": roster,
        "year_lcas": year_lcas,
        "meter_sources": year_lcas,
        "data_days": days,
        "named_files": named_files(inputs),
    }
