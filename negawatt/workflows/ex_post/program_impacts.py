"""Combines the LCAs: `All` is the pooled estimate, solved from their sums."""

import numpy as np
import polars as pl

from negawatt.workflows.context import Context
from negawatt.workflows.ex_post.design import read_design
from negawatt.workflows.ex_post.group_results import group_results
from negawatt.workflows.steps import Output


def pool_event_impacts(context: Context) -> Output:
    """The whole program's impacts, solved from the sums of all its LCAs."""
    cells = pl.concat(context.read_all("event_impacts", "cells"))
    by_lca = [context.read_arrays(key, "sums") for key in context.partitions("event_impacts", context.year)]
    sums = {name: np.concatenate([each[name] for each in by_lca]) for name in by_lca[0]}
    return group_results(context, read_design(context), cells, sums)
