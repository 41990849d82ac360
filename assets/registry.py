"""Finds every stage, and puts them in an order in which they can run."""

import importlib
import pkgutil
from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from graphlib import TopologicalSorter

from negawatt import assets
from negawatt.resources.stage import INTAKE, Stage

RESULTS = "results"


@cache
def all_stages() -> dict[str, Stage]:
    """Stages by name. `results` follows every stage that does not itself follow `results`."""
    modules = [
        importlib.import_module(f"{assets.__name__}.{found.name}") for found in pkgutil.iter_modules(assets.__path__)
    ]
    stages: dict[str, Stage] = {stage.name: stage for module in modules for stage in getattr(module, "STAGES", ())}
    earlier = [stage for stage in stages.values() if RESULTS not in (stage.name, *stage.after)]
    read_by_others = {name for stage in earlier for name in stage.after}
    last = sorted(stage.name for stage in earlier if stage.name not in read_by_others)
    stages[RESULTS] = replace(stages[RESULTS], after=tuple(last))
    order = TopologicalSorter({name: stages[name].after for name in sorted(stages)}).static_order()
    return {name: stages[name] for name in order}


def stages_up_to(names: Iterable[str]) -> dict[str, Stage]:
    """Some stages, those that they follow, and `results` to publish them."""
    stages = all_stages()
    wanted, waiting = {RESULTS}, [INTAKE, *names]
    while waiting:
        if (name := waiting.pop()) not in wanted:
            wanted.add(name)
            waiting += stages[name].after
    return {name: stage for name, stage in stages.items() if name in wanted}
