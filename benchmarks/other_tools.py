"""Times pyfixest's panel or OpenDSM's matching, in that tool's own environment. Prints the seconds."""

import contextlib
import sys
import timeit

import numpy as np
import pandas as pd


def panel(path: str, formula: str) -> float:
    import pyfixest

    rows = pd.read_parquet(path)
    return min(timeit.repeat(lambda: pyfixest.feols(formula, rows, vcov="iid", lean=True), number=1, repeat=5))


def matching(path: str) -> float:
    from opendsm.comparison_groups.individual_meter_matching.distance_calc_selection import DistanceMatching
    from opendsm.comparison_groups.individual_meter_matching.settings import Settings

    participants, pool = (pd.DataFrame(np.load(path)[name]) for name in ("participants", "pool"))
    settings = Settings(
        n_matches_per_treatment=5, allow_duplicate_matches=True, selection_method="minimize_meter_distance"
    )
    return timeit.timeit(lambda: DistanceMatching(settings).get_comparison_group(participants, pool), number=1)


with contextlib.redirect_stdout(sys.stderr):
    elapsed = {"panel": panel, "matching": matching}[sys.argv[1]](*sys.argv[2:])
print(elapsed)
