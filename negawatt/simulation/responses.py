"""A simulated response to peak prices that is shaped like SmartRate's.

Source: "2019 Load Impact Evaluation for Pacific Gas & Electric Company's SmartRate Program", Tables 5 and 22.
"""

import numpy as np
import polars as pl

from negawatt.arrays import HOURS, Array, Mask

# Customers in the Central Valley shed a smaller share of a larger load, and those on CARE about half as much.
_KEENNESS_BY_LCA = {"Greater Fresno": 0.68, "Kern": 0.66}
_CARE_KEENNESS = 0.55
_CHORES_PUT_OFF = 0.07
_COOLING_SHED = {"by hand": 0.21, "automated": 0.55}
_MADE_UP_AN_HOUR = {"by hand": 0.03, "automated": 0.21}
_HEAT_KEPT_AN_HOUR = 0.6


def smartrate_keenness(customers: pl.DataFrame) -> Array:
    """A factor on each customer's effort, from its `lca` and `care`."""
    by_lca = customers["lca"].replace_strict(_KEENNESS_BY_LCA, default=1.0).to_numpy()
    return np.asarray(by_lca * np.where((customers["care"] == "Yes").to_numpy(), _CARE_KEENNESS, 1.0))


def cooling_shed_kw(plug_kw: Array, hvac_kw: Array, effort: Array, automated: Mask) -> Array:
    """`home x date x 24` impacts, from loads and `effort` of that shape. Effort is zero outside events.

    A home does without some of its heating or cooling, and makes up part of it once the event is over. One whose air
    conditioner the utility cycles (`automated`) sheds more, and makes up far more.
    """
    shed, made_up = (
        np.where(automated, each["automated"], each["by hand"])[:, None] for each in (_COOLING_SHED, _MADE_UP_AN_HOUR)
    )
    shed_kw = hvac_kw * np.minimum(shed[..., None] * effort, 1)
    owed_kwh = np.zeros(effort.shape[:2])
    for hour in range(HOURS):
        make_up_kw = made_up * owed_kwh * (effort[..., hour] == 0)
        owed_kwh = _HEAT_KEPT_AN_HOUR * owed_kwh + shed_kw[..., hour]
        shed_kw[..., hour] -= make_up_kw
    return np.asarray(shed_kw + plug_kw * np.minimum(_CHORES_PUT_OFF * effort, 1))
