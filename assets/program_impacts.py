"""Combines the LCAs: `All` is the pooled estimate, solved from their sums."""

import numpy as np
import polars as pl

from negawatt.assets.comparison_days import has_event_participants, read_design
from negawatt.assets.ex_post_groups import CHECKS, group_results
from negawatt.resources.context import Context
from negawatt.resources.stage import Output, Stage


def compute(context: Context) -> Output:
    cells = pl.concat(context.read_all("event_impacts", "cells"))
    by_lca = [context.read_arrays(key, "sums") for key in context.partitions("event_impacts", context.year)]
    sums = {name: np.concatenate([each[name] for each in by_lca]) for name in by_lca[0]}
    return group_results(context, read_design(context), cells, sums)


STAGES = (
    Stage(
        "program_impacts",
        "Hourly reference loads and impacts for the whole program (lca = All), pooled over the LCAs.",
        group="ex_post",
        grain="year",
        compute=compute,
        after=("event_impacts",),
        applies=has_event_participants,
        main_table="ex_post_hourly",
        checks=CHECKS,
    ),
)
