"""The default model: impacts follow the load that is there to shed, in the forms that past events bear out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy import sparse

from negawatt.arrays import HOURS, Array, Mask, gaps_as_zero, ratio
from negawatt.methods.ex_ante.forms import FORMS, HOURS_OF_FALL, Drivers, Form, Loads
from negawatt.methods.ex_ante.observations import Observations
from negawatt.methods.ex_ante.rates import RateModel, Terms
from negawatt.methods.ex_ante.reference import Fitted
from negawatt.methods.ex_ante.replicates import moves_of, standard_error
from negawatt.methods.ex_ante.windows import AFTER_1, BEFORE, PLACES, Window

_HOURS_TOLD_APART = 8
"""Later hours of an event share the last of these rates."""
_CLEARLY_BETTER = 3.0
"""The lead in log score, about 20 to 1, that a form needs to make hotter weather give less."""
# Errors are never quite as modelled, so scores are discounted before they become weights.
_TRUST_IN_SCORES = 0.5
_STORE_LEFT_AN_HOUR = 0.4
"""The share of a store, such as a house's coolness, that each hour of an event leaves."""
_UNMEASURED_RESPONSE = 0.4
"""The error, as a share of the usual impact, on a day with heating or cooling of a kind that no event had."""
_FALLS = np.isfinite([form.halves_at_f for form in FORMS])
_ROUGHNESS_OF_A_FALL = 0.06
"""Where an impact falls in the heat, a few fixed curves only approximate how: this is their error, as a share."""


@dataclass(frozen=True)
class ResponseFit:
    fitted: Fitted
    coefficients: pl.DataFrame
    candidates: pl.DataFrame
    event_spread: float


def fit_response(
    observed: Observations,
    loads: Loads,
    mix: sparse.csr_array,
    units: pl.DataFrame,
    forms: Sequence[Form] = FORMS,
    degrees: str = "auto",
) -> ResponseFit:
    """Weighs some forms, and fits the hours in and around events.

    `loads` is `date x unit x 24`, and `mix` gives each observed hour as a mean of those, flattened.
    """
    weights = observed["customers"] * observed.during
    drivers = Drivers.fit(loads, (weights / weights.sum() @ mix).reshape(loads.temp_f.shape), degrees)
    by_hour = np.stack([mix @ drivers.values(loads, hour).reshape(-1, len(FORMS)) for hour in range(HOURS_OF_FALL)])
    values = by_hour[observed["event_hour"].astype(np.intp).clip(1, HOURS_OF_FALL) - 1, np.arange(mix.shape[0])]
    model = event_hours_model(observed, units)
    entered = np.flatnonzero(drivers.usable & [form in forms for form in FORMS])
    fits = [model.fit(values[:, form]) for form in entered]
    weight, form_rates = np.zeros(len(FORMS)), np.zeros((*fits[0].rates.shape, len(FORMS)))
    weight[entered] = _weigh([FORMS[form] for form in entered], np.array([each.fit.log_score for each in fits]))
    form_rates[..., entered] = np.stack([each.rates for each in fits], axis=-1)

    driver = values @ weight
    blend = model.fit(driver)
    rates, terms = model.variants(blend)
    tables = [_terms_table("event", model.names, terms)]
    run = observed["event_run"].astype(np.intp)
    run_driver = (np.bincount(run, driver * observed.during) / np.bincount(run, observed.during).clip(1))[run]
    around: Array = np.zeros((units.height, PLACES, 1))
    if not observed.during.all():
        around, table = _fit_surroundings(observed, run_driver, units)
        tables.append(table)

    later = _later_hours(observed, np.average(rates[..., 0], axis=0, weights=units["customers"]))
    step = np.minimum(np.arange(HOURS), rates.shape[1] - 1)
    shared = {"drivers": drivers.pack(), "form_weight": weight, "hour_step": step, "hour_factor": later}
    fitted = {name: np.tile(row, (units.height, 1)) * 1.0 for name, row in shared.items()}
    fitted |= {"form_rates": form_rates, "rate_moves": moves_of(rates), "around": around}
    candidates = pl.DataFrame(
        {
            "pooling": "partial",
            "form": [FORMS[form].name for form in entered],
            "rmse_kw": pl.Series(
                [model.left_out_rmse_kw(values[:, form], fit) for form, fit in zip(entered, fits, strict=True)],
                dtype=pl.Float64,
            ),
            "weight": weight[entered],
            "chosen": entered == weight.argmax(),
        }
    )
    return ResponseFit(fitted, pl.concat(tables), candidates, blend.event_spread)


def predict_response(
    fitted: Mapping[str, Array], temp_f: Array, month: int, window: Window, snapback_hours: int
) -> Array:
    """`unit x 24 x variant` impacts in kW, on a day with `unit x 24` temperatures."""
    drivers, weight = Drivers.unpack(fitted["drivers"][0]), fitted["form_weight"][0]
    loads, elapsed = Loads.of(fitted, temp_f, month), window.elapsed
    step = fitted["hour_step"][0, elapsed].astype(np.intp)
    # By `step`, not `elapsed`: what is lost in hours that no event reached is in `hour_factor` already.
    values = drivers.values(loads, step.clip(max=HOURS_OF_FALL - 1))
    in_event = (fitted["hour_factor"][0, elapsed] * window.mask)[:, None]
    by_form_kw = values * fitted["form_rates"][:, step] * in_event
    driver = (values @ weight)[..., None]
    around_kw = fitted["around"][:, window.places(snapback_hours)] * driver[:, window.mask].mean(axis=1, keepdims=True)
    during_kw = (by_form_kw @ weight)[..., None]
    usual_kw = (fitted["form_rates"][:, step] @ weight)[..., None] * in_event
    moves = [
        np.zeros(during_kw.shape),
        ((by_form_kw - during_kw) * np.sqrt(weight))[..., weight > 0],
        _UNMEASURED_RESPONSE * usual_kw * drivers.unmeasured(loads, bool(fitted["has_heating_data"][0]))[..., None],
        _ROUGHNESS_OF_A_FALL * (by_form_kw @ (weight * _FALLS))[..., None],
        fitted["rate_moves"][:, step] * driver * in_event,
        moves_of(around_kw),
    ]
    return np.asarray(during_kw + around_kw[..., :1] + np.concatenate(moves, axis=-1))


def event_hours_model(observed: Observations, wanted: pl.DataFrame) -> RateModel:
    """The regression for event hours. The change from each hour to the next is a term, so that hours stay alike."""
    step = (observed["event_hour"].astype(np.intp) - 1).clip(0, _HOURS_TOLD_APART - 1) * observed.during
    hour = np.arange(step.max() + 1)[:, None]
    columns = [name for name in observed.cells.columns if len({*observed.cells[name], *wanted[name]}) > 1]
    terms = [Terms((), 10.0, freedom=np.inf), *(Terms([name], 0.2) for name in columns)]
    if len(columns) > 1:
        terms.append(Terms(columns, 0.1))
    if len(hour) > 1:
        first = (hour == 0) - 1 / len(hour)
        terms += [Terms((), 0.2, first, ["first_hour"], 1), *(Terms([n], 0.1, first, ["first_hour"]) for n in columns)]
    if len(hour) > 2:
        trend, later = hour - hour.mean(), np.arange(2, len(hour))
        terms += [Terms((), 0.05, trend, ["an_hour"], 1), *(Terms([n], 0.03, trend, ["an_hour"]) for n in columns)]
        terms.append(Terms((), 0.05, (hour >= later) * 1.0, [f"from_hour{each + 1}" for each in later]))
    return RateModel(observed, observed.during, step, terms, wanted)


def _weigh(forms: Sequence[Form], log_score: Array) -> Array:
    falls: Mask = np.array([np.isfinite(form.halves_at_f) for form in forms])
    weight = np.array([form.prior for form in forms]) * np.exp(_TRUST_IN_SCORES * (log_score - log_score.max()))
    weight[falls & (log_score < log_score[~falls].max() + _CLEARLY_BETTER)] = 0
    weight[weight < 1e-4 * weight.sum()] = 0
    return np.asarray(weight / weight.sum())


def _fit_surroundings(observed: Observations, driver: Array, units: pl.DataFrame) -> tuple[Array, pl.DataFrame]:
    """`unit x place x variant` rates for the hours before and after, on the driver's mean over the event."""
    rows = ~observed.during
    places, step = np.unique(observed["event_place"][rows].astype(np.intp), return_inverse=True)
    steps = np.zeros(len(rows), np.intp)
    steps[rows] = step
    is_before = np.isin(places, BEFORE)
    labels = [f"before{len(BEFORE) - BEFORE.index(p)}" if p in BEFORE else f"after{p - AFTER_1 + 1}" for p in places]
    fading = np.column_stack([is_before, ~is_before * 0.6 ** (places - AFTER_1).clip(0)])
    terms = [Terms((), 0.3, np.eye(len(places)), labels)]
    terms += [
        Terms([name], 0.1, fading, ["before", "after"])
        for name in observed.cells.columns
        if observed.cells[name].n_unique() > 1
    ]
    model = RateModel(observed, rows, steps, terms, units)
    rates, coefficients = model.variants(model.fit(driver))
    around = np.zeros((units.height, PLACES, rates.shape[2]))
    around[:, places] = rates
    period = pl.when(pl.col("term").str.starts_with("before")).then(pl.lit("before")).otherwise(pl.lit("after"))
    return around, _terms_table("", model.names, coefficients).with_columns(period=period)


def _later_hours(observed: Observations, rates: Array) -> Array:
    """For each of an event's 24 hours, a factor on the last rate that was measured: one, until past events end.

    After that, a decline that three or more hours showed goes on. Shorter events show none. But the share of their
    impact that came back afterwards was drawn from a store, such as the coolness of a house, which runs down.
    """
    longest, hour = observed.longest_hours, np.arange(HOURS)
    if longest >= 3:
        kept = np.clip(gaps_as_zero(ratio(rates[-1], rates[1])), 0, 1) ** (1 / (longest - 2)) if rates[1] > 0 else 1.0
        return np.asarray(max(kept, 0.5) ** (hour + 1 - longest).clip(0))
    kwh = observed["impact_kw"] * observed["customers"]
    shed_kwh, back_kwh = kwh[observed.during].sum(), -kwh[observed["event_place"] >= AFTER_1].sum()
    stored = np.clip(back_kwh / shed_kwh, 0, 0.75) if shed_kwh > 0 else 0.0
    left = 1 - stored + stored * _STORE_LEFT_AN_HOUR**hour
    return np.asarray(np.minimum(left / left[longest - 1], 1))


def _terms_table(period: str, names: Sequence[str], terms: Array) -> pl.DataFrame:
    columns = {"period": period, "term": names, "estimate": terms[:, 0], "standard_error": standard_error(terms)}
    return pl.DataFrame(columns)
