import numpy as np
import pytest
from support import query

WHOLE = "program_year = 2025 AND lca = 'All' AND care = 'All'"


def test_the_day_has_an_error_of_its_own_below_the_mean_of_its_hours(csv_study_template):
    days = query(csv_study_template, f"FROM ex_post_daily WHERE {WHOLE} ORDER BY event")
    hours = query(
        csv_study_template,
        f"SELECT event, avg(impact_kw) kw, avg(se_kw) se FROM ex_post_hourly WHERE {WHOLE} GROUP BY 1 ORDER BY 1",
    )
    assert days["event"].equals(hours["event"])
    assert days["impact_kw"].to_numpy() == pytest.approx(hours["kw"].to_numpy())
    # Between 24 independent hours and 24 that err together.
    assert (days["se_kw"] / hours["se"]).is_between(0.5 / np.sqrt(24), 0.95).all()
