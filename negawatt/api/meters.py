"""`negawatt.read_meters`."""

from typing import Any

import polars as pl

from negawatt.api.keywords import settings_from
from negawatt.api.workspace import Source, Workspace, warn_of
from negawatt.workflows.in_memory import Step
from negawatt.workflows.inputs.ami_loads import store_unlisted_loads
from negawatt.workflows.inputs.checks import issue_checks
from negawatt.workflows.inputs.intake import read_meter_files
from negawatt.workflows.meter_hours import read_meter_hours
from negawatt.workflows.steps import INTAKE, Key, Output

_STEPS = {INTAKE: Step("study", read_meter_files), "unlisted_loads": Step("year", store_unlisted_loads)}


def read_meters(source: Source, *, timezone: str, **settings: Any) -> pl.DataFrame:
    """Reads interval meter data, in any layout that a study can, and sums it to hours.

    Args:
        source: A file, a folder of files, or a pandas or Polars frame. Later files restate earlier ones.
        timezone: The program's clock, such as `America/Los_Angeles`. Times with no offset are taken to be on it.
        **settings: Those of `[meters]` and `[inputs]`, such as `timestamps="end"` or `unit="kW"`. For times in
            another zone, give `meters={"timezone": "UTC"}`.

    Returns:
        A Polars frame like the table `meter_hours`, in order of `meter_id`, `channel` and `timestamp` (the start of
        the hour, with its zone). `kwh` is the energy of that hour. An hour that lacks an interval is left out.

    Raises:
        InputError: A file cannot be read without guessing. The message gives the cause and the fix.

    Warns:
        DataWarning: Readings were set aside or restated, or loads look wrong.

    Example:
        >>> loads = negawatt.read_meters("demo/data/meters", timezone="America/Los_Angeles")
        >>> loads.columns
        ['meter_id', 'channel', 'timestamp', 'kwh']
    """
    given = {"program": {"name": "Meters", "timezone": timezone}}
    workspace = Workspace()
    run = workspace.run(_STEPS, settings_from(settings, ("meters", "inputs", "compute"), given))
    workspace.add("meters", source, "source")
    with workspace.computing():
        loads = [run.database(key) for key in run.keys("unlisted_loads")]
    # There are no customers here to be missing from.
    issues = [
        each for output in run.outputs.values() for each in output.issues if each.kind != "meter_not_in_customers"
    ]
    checked = Output(checks=issue_checks(issues, "readings_are_whole", "loads_look_right"))
    warn_of(workspace.tables({Key(INTAKE): checked}, [])["checks"])
    return read_meter_hours(loads, timezone)
