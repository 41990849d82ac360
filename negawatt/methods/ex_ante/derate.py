"""Batteries that cover the home's load through an event, derated for dispatches that fail.

Source: the 2022 load impact evaluation of SDG&E's Residential CBP pilot, 3.4.
"""

import numpy as np

from negawatt.arrays import Array, gaps_as_zero, ratio
from negawatt.methods.ex_ante.windows import Window
from negawatt.settings.ex_ante import ExAnteSettings


def derated_impact_kw(reference_kw: Array, window: Window, settings: ExAnteSettings) -> Array:
    """`unit x 24 x variant` impacts from reference loads. A last variant is added for the derate's own error."""
    covered_kw = reference_kw.clip(0, settings.battery_kw) * window.mask[:, None]
    if settings.battery_kwh is not None:
        covered_kw *= gaps_as_zero(ratio(settings.battery_kwh, covered_kw.sum(axis=1, keepdims=True))).clip(max=1)
    uncertain_kw = (settings.derate + settings.derate_se) * covered_kw[..., :1]
    return np.concatenate([settings.derate * covered_kw, uncertain_kw], axis=-1)
