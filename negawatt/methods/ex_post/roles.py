"""Weights that add meters up as participants and as controls."""

import numpy as np
from scipy import sparse

from negawatt.arrays import Integers
from negawatt.methods.ex_post.estimator import EventData

CONTROL, CASE = 0, 1


def role_rows(data: EventData) -> tuple[sparse.csc_array, Integers, Integers, Integers]:
    """A `row x meter` matrix of weights with a row a cohort, role and station; then those three for each row."""
    matched = data.controls.tocoo()
    cases = np.unique(matched.row)
    participant, meter = np.concatenate([cases, matched.row]), np.concatenate([cases, matched.col])
    role = np.where(np.arange(len(meter)) < len(cases), CASE, CONTROL)
    shape = (len(data.cohorts.cell), 2, len(data.weather.stations))
    keys, row = np.unique(
        np.ravel_multi_index((data.cohorts.of_participant[participant], role, data.station[meter]), shape),
        return_inverse=True,
    )
    weight = data.cohorts.weight[participant] * np.concatenate([np.ones(len(cases)), matched.data])
    weights = sparse.csc_array((weight, (row, meter)), shape=(len(keys), len(data.kw)))
    cohort, role, station = np.unravel_index(keys, shape)
    return weights, cohort, role, station
