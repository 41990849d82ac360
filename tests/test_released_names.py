"""Every public name of the released version can still be imported from where it was."""

import subprocess
import sys
from pathlib import Path

LISTING = Path(__file__).with_name("released_names.txt")
IMPORT_ALL = """
import importlib, sys
for line in open(sys.argv[1]):
    module, names = line.split(":")
    importlib.import_module(module)
    for name in names.split():
        exec(f"from {module} import {name}")
"""


def test_every_released_name_imports_from_its_old_path_in_a_new_process():
    done = subprocess.run([sys.executable, "-c", IMPORT_ALL, LISTING], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_a_moved_module_is_the_same_object_under_both_paths():
    import negawatt.pipelines.commands.run as old_command
    import negawatt.resources.engine as old_engine
    from negawatt.pipelines.cli.commands import run
    from negawatt.resources.incremental import engine

    assert (old_engine, old_command) == (engine, run)


def test_a_split_module_gives_its_functions_and_stages():
    from negawatt.assets.billable_usage import STAGES, compute_discharge
    from negawatt.assets.settlement import has_baselines
    from negawatt.workflows.settlement import baselines, billable_usage

    assert [stage.name for stage in STAGES] == ["battery_discharge", "peak_usage"]
    assert (compute_discharge, has_baselines) == (billable_usage.measure_discharge, baselines.has_baselines)
