"""One LCA's participants and pool, held in memory, so that many ways of matching them can be tried."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from negawatt.arrays import Array, Integers
from negawatt.methods.ex_post.cohorts import Cohorts, describe
from negawatt.methods.ex_post.control_noise import noise_sums
from negawatt.methods.ex_post.design import Design
from negawatt.methods.ex_post.estimator import Estimator, EventData, fits_across_customers
from negawatt.methods.ex_post.series import series_sums
from negawatt.methods.groups import Sums
from negawatt.methods.match_features import MatchingDays, emphasized, features_of
from negawatt.methods.matching import nearest_controls
from negawatt.methods.weather import Weather


@dataclass(frozen=True)
class Sample:
    cohorts: Cohorts
    """The participants, as one cell."""
    kw: Array
    """`meter x date x 24` on a design's dates: the participants, then the pool."""
    station: Integers
    strata: Integers
    weather: Weather
    trailing_f: Array
    controls: int
    caliper: float | None = None

    def features(self, design: Design, name: str) -> Array:
        days = MatchingDays.of(design, self.weather)
        return emphasized(features_of(self.kw[:, days.used], self.station, name, days), name)

    def matched(self, design: Design, features: Array, distance: str) -> EventData:
        """The participants with their controls."""
        count = len(self.cohorts.weight)
        described = np.flatnonzero(~np.isnan(features).any(axis=1))
        cases, pool = described[described < count], described[described >= count]
        case, control, weight = cases[:0], pool[:0], features[:0, 0]
        if len(cases) and len(pool):
            strata = self.strata[cases], self.strata[pool]
            found = nearest_controls(features[cases], features[pool], *strata, self.controls, distance, self.caliper)
            case, control = cases[np.nonzero(found.kept)[0]], pool[found.control[found.kept]]
            weight = found.weight[found.kept]
        used, position = np.unique(control, return_inverse=True)
        rows = np.concatenate([np.arange(count), used])
        controls = sparse.csr_array((weight, (case, count + position)), shape=(count, len(rows)))
        return EventData(
            design, self.cohorts, self.kw[rows], self.station[rows], self.weather, controls, self.trailing_f
        )


def event_sums(data: EventData, estimator: Estimator) -> Sums:
    """Everything that the results of some participants are worked out from."""
    own, days = slice(len(data.cohorts.weight)), data.design.slots[:, 0]
    described = describe(data.cohorts, data.design, data.kw[own, days], data.weather.temp_f[:, days][data.station[own]])
    # A fit across customers measures the controls' scatter for itself.
    noise = {} if fits_across_customers(estimator) else noise_sums(data)
    return described | series_sums(data) | noise | estimator.sums(data)
