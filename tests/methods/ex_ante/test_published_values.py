"""Figures from the evaluation reports, worked by hand."""

import numpy as np
import polars as pl
import pytest

from negawatt.methods.ex_ante.adoption import enrolled_sites, growth_rates
from negawatt.methods.ex_ante.terms import Term, add_up_terms, predict_impacts
from negawatt.methods.ex_ante.windows import Window
from negawatt.settings.ex_ante import Adoption

CARE, DUAL, COOL = {"care": ["Yes"]}, {"dual": ["Yes"]}, {"lca": ["Bay Area", "North Coast"]}


def dual_in(lca, **more):
    return DUAL | {"lca": [lca]} | more


# SmartRate's Table 21, for 2019 and 2018. It prints the slopes multiplied by ten.
EVENT_HOURS = [
    (Term("constant", "first_two_hours"), -0.027, -0.031),
    (Term("constant", where=COOL), 0.031, 0.031),
    (Term("constant", where=CARE), 0.063, 0.041),
    (Term("cooling"), 0.093, 0.097),
    (Term("cooling", where=DUAL), 0.108, 0.069),
    (Term("cooling", where=CARE), -0.071, -0.070),
    (Term("cooling", "last_hour", DUAL), -0.068, -0.046),
    (Term("cooling", where=COOL), -0.031, -0.046),
    (Term("constant", where=dual_in("Other", care=["No"])), -0.082, 0.072),
    (Term("constant", where=dual_in("Stockton")), -0.322, -0.701),
    (Term("constant", where=dual_in("Sierra")), -0.632, -0.373),
    (Term("cooling", where=dual_in("Fresno", **CARE)), 0.005, -0.044),
    (Term("cooling", where=dual_in("Kern", **CARE)), 0.011, -0.085),
    (Term("cooling", where=dual_in("Fresno")), -0.017, 0.017),
    (Term("cooling", where=CARE | DUAL), 0.019, 0.062),
    (Term("cooling", "first_hour", DUAL), -0.025, -0.029),
    (Term("cooling", where=dual_in("Sierra", **CARE)), -0.026, -0.046),
    (Term("cooling", where=dual_in("North Coast", **CARE)), 0.067, 0),
    (Term("cooling", where=dual_in("Stockton")), 0.117, 0.301),
    (Term("cooling", where=dual_in("Sierra")), 0.238, 0.168),
]
# Its Table 22, for 2019.
SNAPBACK = [({}, [0.113, -0.146, -0.152, -0.125, -0.086]), (DUAL, [-0.853, -0.570, -0.357, -0.156, -0.065])]


def smartrate_kw(lca, care, dual, temp_f, year=2019, window=(14, 19)):
    """By hour ending."""
    fitted = [(term, new if year == 2019 else old) for term, new, old in EVENT_HOURS]
    fitted = [(term, value / 10 if term.driver == "cooling" else value) for term, value in fitted]
    fitted += [(Term("final_hour", f"after{n}", where), v) for where, row in SNAPBACK for n, v in enumerate(row, 1)]
    terms, values = zip(*fitted, strict=True)
    sums = add_up_terms(terms, np.array(values)[:, None], pl.DataFrame({"lca": [lca], "care": [care], "dual": [dual]}))
    impact_kw = predict_impacts(sums, np.full((1, 24), float(temp_f)), Window.between(*window))
    return dict(enumerate(impact_kw[0, :, 0], 1))


@pytest.mark.parametrize(("year", "expected_kw"), [(2019, 0.080), (2018, 0.064)])
def test_smartrates_worked_example(year, expected_kw):
    assert smartrate_kw("Stockton", "Yes", "No", 90, year)[16] == pytest.approx(expected_kw)


def test_dual_customers_in_sierra_through_the_event_and_its_snapback():
    kw = smartrate_kw("Sierra", "No", "Yes", 100)
    middle = -0.632 + 3 * (0.093 + 0.108 + 0.238)
    last = middle - 3 * 0.068
    assert [kw[h] for h in range(15, 20)] == pytest.approx(
        [middle - 0.027 - 0.075, middle - 0.027, middle, middle, last]
    )
    assert [kw[h] / last for h in range(20, 25)] == pytest.approx([-0.740, -0.716, -0.509, -0.281, -0.151])
    assert not any(kw[hour] for hour in range(1, 15))


def test_only_the_additive_terms_apply_below_70_f():
    assert smartrate_kw("Bay Area", "Yes", "No", 55)[17] == pytest.approx(0.031 + 0.063)


def test_a_later_shorter_window_keeps_its_first_and_last_hours_and_snapback():
    past, moved = (smartrate_kw("Fresno", "Yes", "Yes", 101, window=window) for window in ((14, 19), (17, 21)))
    assert [moved[h] for h in range(18, 25)] == pytest.approx([past[h] for h in (15, 16, 17, 19, 20, 21, 22)])
    assert moved[1] == moved[15] == 0


def test_growth_is_capped_and_slows_by_a_quarter_a_year_to_the_floor():
    assert growth_rates(Adoption(growth=1.4), 9) == pytest.approx(
        [1, 0.75, 0.5625, 0.4219, 0.3164, 0.2373, 0.178, 0.15, 0.15], abs=1e-4
    )
    assert growth_rates(Adoption(growth=0.1), 2) == pytest.approx([0.1, 0.1])


def test_the_battery_pilots_assumptions_give_the_path_that_the_manual_sets_beside_its_own():
    assumed = Adoption(growth_years=6)
    capacity_mw = 360 / np.prod(1 + growth_rates(assumed, 5))
    sites = enrolled_sites(assumed, capacity_mw, 99, 11)
    assert sites[0] == pytest.approx(99 * 0.95 + 0.06 * capacity_mw * 1.58 * 1000 / 7)
    assert sites[4] == pytest.approx(0.12 * 360_000 / 7)
    published = np.array([1050, 2776, 4280, 5243, 5938, *[6648] * 6])
    assert (100 * (sites / published - 1)).round().tolist() == [14, -2, -2, -1, 4, *[7] * 6]
