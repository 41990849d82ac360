import polars as pl
from polars.testing import assert_frame_equal
from support import compute

from negawatt.simulation import ptr


def test_what_customers_do_in_events_does_not_move_their_reference_loads(tmp_path):
    found = []
    for effect in (0, 1):
        folder = tmp_path / str(effect)
        ptr.write_study(folder, ptr.Rebates(participants=100, lcas=1, days=61, events=3, effect=effect))
        # The simulated homes take a night to recover, so those mornings are made gaps in both studies.
        after = pl.read_csv(folder / "data/events.csv", try_parse_dates=True).filter(pl.col("program").is_null())
        dates = after.select(date=pl.col("start").dt.date().dt.offset_by("1d"))
        dates.filter(~pl.col("date").is_in(after["start"].dt.date().implode())).write_csv(
            folder / "data/excluded_days.csv"
        )
        results = compute(folder, "customer_impacts")
        assert results.sql("FROM typical_loads")["usable"].all()
        found.append(results.sql("SELECT event, avg(reference_kw) FROM customer_events GROUP BY 1 ORDER BY 1"))
    assert_frame_equal(*found, rel_tol=0.002)
