import numpy as np
import polars as pl
import pytest
from support import compute, long_form, write_study

from negawatt.intake.quality.load_flags import Stakes, flags_that_matter


def spike(kwh):
    return lambda kw: kw.__setitem__((0, 3, 15), kwh)


def fill(meters, value):
    return lambda kw: kw.__setitem__((slice(meters), slice(4, None)), value)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (spike(25), None),
        (spike(9000), "Spikes reach 9,000 kWh"),
        (fill(10, 0), None),
        (fill(100, 0), "10% of the hours"),
        (fill(100, 0.5), None),
        (fill(100, 1.4), "10% of the hours"),
    ],
    ids=["small spike", "large spike", "few zeros", "many zeros", "empty homes", "stuck"],
)
def test_flags_are_recorded_and_warn_only_when_they_could_move_a_result(tmp_path, change, words):
    kw, ids = np.random.default_rng(0).uniform(1, 1.8, (500, 8, 24)), [f"m{n:03}" for n in range(500)]
    change(kw)
    customers = pl.DataFrame({"meter_id": ids, "lca": "A", "station_id": "S", "enrolled_on": "2024-01-01"})
    weather = long_form("station_id", ["S"], "2024-07-01", np.full((1, 8, 24), 80.0), "temp_f")
    events = "start,end\n2024-07-03 14:00,2024-07-03 18:00\n"
    write_study(tmp_path, customers, long_form("meter_id", ids, "2024-07-01", kw, "kwh"), weather, events)
    results = compute(tmp_path, "ami_loads")
    ((passed, message),) = results["checks"].filter(name="loads_look_right")["passed", "message"].rows()
    assert passed == (words is None) and (words or "") in message
    assert results["data_issues"]["kind"].is_in(["spike", "run_of_zeros", "stuck_meter"]).any()


def test_homes_that_export_more_than_they_draw_have_nothing_to_flag():
    assert flags_that_matter([], Stakes(meters=1, hours=24, total_kw=-1.0)) == []
