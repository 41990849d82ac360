"""An enrollment forecast from the growth of installed storage.

Source: the 2022 load impact evaluation of SDG&E's Residential CBP pilot, Table 3-8.
"""

import numpy as np

from negawatt.arrays import Array
from negawatt.settings.ex_ante import Adoption


def growth_rates(assumed: Adoption, years: int) -> Array:
    """Each coming year's growth in capacity. It starts capped, and slows until it reaches the floor."""
    first = min(assumed.growth, assumed.growth_cap)
    return np.maximum(first * (1 - assumed.growth_decay) ** np.arange(years), min(first, assumed.growth_floor))


def enrolled_sites(assumed: Adoption, capacity_mw: float, enrolled: float, years: int) -> Array:
    """Sites enrolled in each coming year, from today's installed capacity and enrollment.

    Each year some leave, and recruiting adds up to `annual_share` of the ceiling, without passing it.
    """
    ceilings = assumed.ceiling * capacity_mw * 1000 / assumed.site_kw * np.cumprod(1 + growth_rates(assumed, years))
    path = []
    for year, ceiling in enumerate(ceilings):
        if assumed.growth_years is None or year < assumed.growth_years:
            staying = enrolled * (1 - assumed.attrition)
            enrolled = staying + np.clip(ceiling - staying, 0, assumed.annual_share * ceiling)
        path.append(enrolled)
    return np.array(path)
