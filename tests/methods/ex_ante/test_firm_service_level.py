from datetime import datetime

import polars as pl

from negawatt.methods.ex_ante.firm_service_level import fit_achievement, latest_informative
from negawatt.methods.ex_ante.windows import MIDDLE


def test_partial_hours_and_loads_near_the_fsl_are_not_informative():
    events = pl.DataFrame(
        {
            "meter_id": "m",
            "starts_at": [datetime(2023, 9, 1), *(datetime(2024, 7, day) for day in (1, 2, 3))],
            "full_hours": [2, 0, 2, 2],
            "reference_kw": [500.0, 500, 90, 105],
            "impact_kw": [200.0, 10, 10, 40],
            "se_kw": 8.0,
            "fsl_kw": 100.0,
        }
    )
    surroundings = pl.DataFrame(schema={"meter_id": str, "place": int, "impact_kw": float, "se_kw": float})
    for fsl_kw, basis, rate in ((100.0, "2023-09-01", 0.5), (150.0, "changed FSL", 1)):
        customers = pl.DataFrame({"meter_id": "m", "customers": 1.0, "fsl_kw": fsl_kw, "current_fsl_kw": fsl_kw})
        fitted, bases = fit_achievement(customers, latest_informative(events), surroundings)
        assert (bases[0], fitted["rate"][0, MIDDLE], fitted["own_se"][0, MIDDLE]) == (basis, rate, 8 / 400)
