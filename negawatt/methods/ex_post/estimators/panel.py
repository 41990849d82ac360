"""The matched panel: kWh ~ case + event + case_event + cdh65 + case_cdh + same_day, for each hour.

Source: "2019 Load Impact Evaluation for Pacific Gas & Electric Company's SmartRate Program", Run event models.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse

from negawatt.arrays import HOURS, Array, Integers, Mask, gaps_as_zero, ratio
from negawatt.methods.ex_post.day_sums import DaySums
from negawatt.methods.ex_post.design import Design
from negawatt.methods.ex_post.estimator import Estimate, Estimator, EventData
from negawatt.methods.ex_post.roles import CASE, CONTROL, role_rows
from negawatt.methods.ex_post.same_day import same_day_kw, same_day_sums
from negawatt.methods.groups import Sums, add_up, indicator
from negawatt.methods.least_squares import solve_normal_equations
from negawatt.methods.weather import cooling_degree_hours, heating_degree_hours

FEWEST_DAYS_WITH_DEGREES = 5

# The sums kept are those of each product of two of these, but for the load's square.
_ONE, _DEGREES, _SAME_DAY, _LOAD = range(4)
_PRODUCTS = list(combinations_with_replacement(range(4), 2))[:-1]
_AT = {pair: at for at, (first, second) in enumerate(_PRODUCTS) for pair in ((first, second), (second, first))}
# The same, without degrees: those are common to a station, so they multiply in afterwards.
_LOAD_PRODUCTS = [(_ONE, _ONE), (_ONE, _SAME_DAY), (_ONE, _LOAD), (_SAME_DAY, _SAME_DAY), (_SAME_DAY, _LOAD)]


@dataclass(frozen=True)
class MatchedPanel:
    """A control counts once for each time it is matched. A row with a gap in any term is left out."""

    same_day: bool = True
    heating: bool = False
    """Whether a cold event day has heating degree hours in place of cooling ones."""

    def sums(self, data: EventData) -> Sums:
        """`panel`: `cell x event day x slot x hour x role x product`. The rest serve only its intervals."""
        design, cohorts, slots = data.design, data.cohorts, data.design.slots
        weights, cohort, role, station = role_rows(data)
        cooling, heating = cooling_degree_hours(data.weather.temp_f), heating_degree_hours(data.weather.temp_f)
        sums = np.zeros((cohorts.cell_count, 2, *slots.shape, HOURS, len(_PRODUCTS)))
        hours = [day.same_day_hour if self.same_day else None for day in design.days]
        for hour in dict.fromkeys(hours):
            days = [day for day, each in enumerate(hours) if each == hour]
            dates = np.unique(slots[days][slots[days] >= 0])
            load_sums = _load_sums(data, weights, dates, hour)
            for day in days:
                own = slots[day][slots[day] >= 0]
                rows = np.flatnonzero(cohorts.counts_in[cohort, day])
                keys, key = np.unique(
                    np.column_stack([cohorts.cell[cohort] * 2 + role, station])[rows],
                    axis=0,
                    return_inverse=True,
                )
                by_station = add_up(indicator(key, len(keys)), load_sums[np.ix_(rows, np.searchsorted(dates, own))])
                degrees = heating if self.heating and design.days[day].is_cold else cooling
                own_degrees = degrees[np.ix_(keys[:, 1], own)] if design.days[day].has_weather else np.zeros((1, 1, 1))
                total = add_up(indicator(keys[:, 0], 2 * cohorts.cell_count), _with_degrees(by_station, own_degrees))
                sums[:, :, day, : len(own)] = total.reshape(cohorts.cell_count, 2, *total.shape[1:])
        return {"panel": np.ascontiguousarray(np.moveaxis(sums, 1, -2))} | (
            same_day_sums(data) if self.same_day else {}
        )

    def solve(self, sums: Sums, design: Design) -> Estimate:
        impact_kw = np.stack([-coefficients(group, design.fitted_slots)["case_event"] for group in sums["panel"]])
        cases = sums["panel"][..., CASE, :]
        return Estimate(impact_kw, ratio(cases[..., _AT[_ONE, _LOAD]], cases[..., _AT[_ONE, _ONE]]))


def coefficients(sums: Array, fitted: Mask | None = None) -> dict[str, Array]:
    """Each term's coefficient, `... x slot x hour`, from sums `... x slot x hour x role x product`.

    Each slot in turn is the event day, and the `fitted` slots other than itself are the rest of the panel.
    The four indicators give each role and day type its own mean, so only three slopes need solving for.
    """
    is_comparison = (np.arange(sums.shape[-4]) > 0 if fitted is None else fitted)[..., None]

    def with_rest(values: Array) -> tuple[Array, Array]:
        compared = values * is_comparison[..., None, None]
        return compared.sum(axis=-4, keepdims=True) - compared, values

    moments = np.stack(with_rest(sums))  # comparison or event x ... x role x product
    present = np.stack(with_rest((sums[..., :1] > 0) * 1.0))[..., 0] > 0
    count = np.where(present, moments[..., _AT[_ONE, _ONE]], np.nan)
    mean = {term: moments[..., _AT[_ONE, term]] / count for term in (_DEGREES, _SAME_DAY, _LOAD)}

    def centred(first: int, second: int) -> Array:
        """`... x role` sums of products about each role and day type's own means."""
        usual, event = gaps_as_zero(moments[..., _AT[first, second]] - count * mean[first] * mean[second])
        return np.asarray(usual + event)

    squares, cross = centred(_DEGREES, _DEGREES), centred(_DEGREES, _SAME_DAY)
    xtx = np.zeros((*squares.shape[:-1], 3, 3))
    xtx[..., [0, 1], [0, 1]] = squares
    xtx[..., 2, :2] = xtx[..., :2, 2] = cross
    xtx[..., 2, 2] = centred(_SAME_DAY, _SAME_DAY).sum(axis=-1)

    def three(by_role: Array, shared: Array) -> Array:
        return np.concatenate([by_role, shared.sum(axis=-1, keepdims=True)], axis=-1)

    xty = three(centred(_DEGREES, _LOAD), centred(_SAME_DAY, _LOAD))
    scale = three(*(moments[..., _AT[term, term]].sum(axis=0) for term in (_DEGREES, _SAME_DAY)))
    has_degrees = (sums[..., _AT[_ONE, _DEGREES]].sum(axis=-1)[..., None, None] > 0) * 1.0
    enough = sum(with_rest(has_degrees))[..., 0] >= FEWEST_DAYS_WITH_DEGREES  # type: ignore[index]
    slopes = solve_normal_equations(xtx, xty, enough | np.array([False, False, True]), scale)

    usual, event = mean[_LOAD] - slopes[..., :2] * mean[_DEGREES] - slopes[..., 2:] * mean[_SAME_DAY]
    change = event - usual
    return {
        "intercept": usual[..., CONTROL],
        "case": usual[..., CASE] - usual[..., CONTROL],
        "event": change[..., CONTROL],
        "case_event": change[..., CASE] - change[..., CONTROL],
        "cdh": slopes[..., CONTROL],
        "case_cdh": slopes[..., CASE] - slopes[..., CONTROL],
        "same_day": slopes[..., 2],
    }


def _load_sums(data: EventData, weights: sparse.csc_array, dates: Integers, same_day_hour: int | None) -> Array:
    """`row x date x hour x load product`."""
    earlier_kw: Array = np.zeros((len(data.kw), len(dates)))
    if same_day_hour is not None:
        earlier_kw = same_day_kw(data, slice(None), dates, same_day_hour)
    known, earlier_kw, days = ~np.isnan(earlier_kw) * 1.0, gaps_as_zero(earlier_kw), DaySums(weights, data.kw, dates)
    read, kw = days.hours_read, days.kw
    return np.stack([read(known), read(earlier_kw), kw(known), read(earlier_kw**2), kw(earlier_kw)], axis=-1)


def _with_degrees(load_sums: Array, degrees: Array) -> Array:
    """All the products, from those of the loads and each station's degree hours. No weather means no row."""
    products = []
    for pair in _PRODUCTS:
        without = tuple(sorted(_ONE if term == _DEGREES else term for term in pair))
        factor = np.where(np.isnan(degrees), 0, degrees ** pair.count(_DEGREES))
        products.append(load_sums[..., _LOAD_PRODUCTS.index((without[0], without[1]))] * factor)
    return np.stack(products, axis=-1)


METHOD = "matched_panel"
VARIANTS: dict[str, Estimator] = {
    "matched_panel": MatchedPanel(),
    "matched_panel_no_same_day": MatchedPanel(same_day=False),
    "matched_panel_heating": MatchedPanel(heating=True),
    "matched_panel_heating_no_same_day": MatchedPanel(same_day=False, heating=True),
}
