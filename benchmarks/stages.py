"""Runs some stages of a study without Dagster: `python -m benchmarks.stages DIR STAGE...`."""

import sys

from negawatt.assets.registry import stages_up_to
from negawatt.resources.incremental.engine import Engine
from negawatt.resources.study import Study

with Engine(Study.open(sys.argv[1]), stages_up_to(sys.argv[2:])) as engine:
    engine.refresh()
sys.exit("\n".join(failure.details or failure.message for failure in engine.failures) or None)
