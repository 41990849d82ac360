from itertools import product

import numpy as np
import polars as pl
import pytest
from scipy import linalg, optimize

from negawatt.reports.suppression import Rule, publishable


def groups_of(meters, largest=None):
    """Every group of an array of cells' counts, and which cells each adds up. Each meter has a load of 1."""
    meters = np.array(meters)
    largest = np.ones(meters.shape) if largest is None else np.array(largest)
    load, rows, members = np.where(meters > 0, meters - 1 + largest, 0), [], []
    for key in product(*([None, *range(size)] for size in meters.shape)):
        inside = np.zeros(meters.shape, bool)
        inside[tuple(slice(None) if at is None else at for at in key)] = True
        if (inside := inside & (meters > 0)).any():
            names = {f"c{axis}": "All" if at is None else str(at) for axis, at in enumerate(key)}
            sizes = {"meters": int(meters[inside].sum()), "load": float(load[inside].sum()), "barred": False}
            rows.append(names | sizes | {"largest_share": largest[inside].max() / sizes["load"]})
            members.append(inside[meters > 0])
    return pl.DataFrame(rows), np.array(members, float), [f"c{axis}" for axis in range(meters.ndim)]


def hidden(meters, rule, largest=None, **options):
    rows, _, columns = groups_of(meters, largest)
    return set(rows.filter(~publishable(rows, columns, rule, **options)).select(pl.concat_str(columns)).to_series())


def smallest_recoverable(published, meters):
    """The fewest meters in any set of cells whose total follows from the published ones, by integer programming."""
    null = linalg.null_space(published).T
    limits = [optimize.LinearConstraint(np.ones(len(meters)), lb=1)]
    limits += [optimize.LinearConstraint(null, -1e-7, 1e-7)] * bool(len(null))
    return optimize.milp(meters, constraints=limits, integrality=1, bounds=(0, 1)).fun


def test_a_lone_small_lca_takes_the_next_smallest_with_it():
    assert hidden([500, 99, 300, 100], Rule(100)) == {"1", "3"}


def test_small_lcas_that_are_large_together_hide_each_other():
    assert hidden([500, 60, 40, 300], Rule(100)) == {"1", "2"}


def test_small_lcas_that_are_still_small_together_take_another():
    assert hidden([500, 1, 1, 300], Rule(100)) == {"1", "2", "3"}


def test_margins_stay_public_when_the_cells_cannot():
    assert hidden([[200, 20], [150, 150]], Rule(100)) == {"00", "01", "10", "11"}


def test_a_small_program_shows_nothing():
    assert hidden([50, 49], Rule(100)) == {"All", "0", "1"}


@pytest.mark.parametrize(
    ("meters", "largest", "wanted"),
    [
        ([15, 40, 90], [1, 1, 1], set()),
        ([14, 40, 90], [1, 1, 1], {"0", "1"}),
        ([18, 40, 90], [3, 1, 1], set()),
        ([18, 40, 90], [3.1, 1, 1], {"0", "1"}),
        ([18, 40, 200], [20, 1, 1], {"0", "2"}),
    ],
)
def test_businesses_need_15_meters_and_none_over_15_percent(meters, largest, wanted):
    assert hidden(meters, Rule(15, 0.15), largest) == wanted


def test_months_do_not_add_up_to_more_customers():
    assert hidden([60, 60, 200, 300], Rule(100)) == {"0", "1"}
    assert hidden([60, 60, 200, 300], Rule(100), occasion="c0") == {"0", "1", "2"}


@pytest.mark.parametrize("shape", [(4, 2), (5, 3), (3, 2, 2), (4, 3, 2), (4, 2, 2, 2)])
def test_no_small_set_of_cells_can_be_solved_for_in_random_tables(shape):
    rng, naive_failures = np.random.default_rng(shape), 0
    for _ in range(10):
        meters = (rng.lognormal(4.6, 1.2, shape) * (rng.random(shape) > 0.1)).astype(int)
        rows, members, columns = groups_of(meters)
        shown, counts = publishable(rows, columns, Rule(100)), meters[meters > 0]
        assert shown[0]
        assert smallest_recoverable(members[shown], counts) > 99.5
        rank = np.linalg.matrix_rank(members[shown])
        assert all(np.linalg.matrix_rank(np.vstack([members[shown], each])) > rank for each in members[~shown])
        naive_failures += smallest_recoverable(members[rows["meters"].to_numpy() >= 100], counts) < 99.5
    assert naive_failures >= 5
