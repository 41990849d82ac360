"""Finds every asset, and puts them in an order in which they can run."""

import importlib
import pkgutil
from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from graphlib import TopologicalSorter

from negawatt import assets
from negawatt.resources.incremental.stage import Stage
from negawatt.workflows.steps import INTAKE

RESULTS = "results"


@cache
def all_stages() -> dict[str, Stage]:
    """Assets by name. `results` reads every asset that does not itself read `results`."""
    names = [found.name for found in pkgutil.walk_packages(assets.__path__, f"{assets.__name__}.") if not found.ispkg]
    declared = (value for name in names for value in vars(importlib.import_module(name)).values())
    stages = {each.name: each for each in declared if isinstance(each, Stage)}
    published = sorted(name for name, stage in stages.items() if RESULTS not in (name, *stage.after))
    stages[RESULTS] = replace(stages[RESULTS], after=tuple(published))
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
