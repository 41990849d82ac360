"""The interface that every ex post estimator has."""

from dataclasses import dataclass
from typing import Protocol

from scipy import sparse

from negawatt.arrays import Array, Integers
from negawatt.methods.ex_post.cohorts import Cohorts
from negawatt.methods.ex_post.design import Design
from negawatt.methods.groups import Sums
from negawatt.methods.weather import Weather


@dataclass(frozen=True)
class EventData:
    """A shard of participants, followed by their controls, on the dates of a design."""

    design: Design
    cohorts: Cohorts
    kw: Array
    """`meter x date x 24`. The first rows are the participants."""
    station: Integers
    """Each meter's position in `weather`."""
    weather: Weather
    controls: sparse.csr_array
    """`participant x meter`: the weight, usually 1, of each of that participant's controls."""
    trailing_f: Array
    """`station x date x 24` mean temperature of the last 18 hours."""


@dataclass(frozen=True)
class SummedErrors:
    """Standard errors, in kW a customer, from adding up the variances of single customers."""

    hour_se_kw: Array
    """`group x event day x 24`."""
    event_se_kw: Array
    """`group x event`, for the mean over the event's hours."""
    freedom: Array | None = None
    """Each group's degrees of freedom, if the errors are not to be taken as known."""


@dataclass(frozen=True)
class Estimate:
    """`group x event day x slot x 24` arrays in kW a customer, NaN where there is no estimate.

    Slot 0 is the event day. Each other slot is a placebo: a comparison day estimated as if it were the event
    day, without its own help, so that its impact is pure error.
    """

    impact_kw: Array
    observed_kw: Array
    summed: SummedErrors | None = None
    """Used under the error rule `summed`, and wherever there are too few placebos."""
    error_scale: Array | None = None
    """What errors are proportional to, from a model that knows: it already grows beyond the weather seen."""
    shared_kw: Array | None = None
    """Placebo errors, scaled so that their root mean square is the size of an error that all events share."""
    event_correlation: Array | None = None
    """`group x typical event x typical event x 25`: how two events' errors go together, from a method that measures
    it. After the hours comes the mean over the event's hours."""


class Solver(Protocol):
    """Solves any group from sums that add across cells, shards and LCAs."""

    def solve(self, sums: Sums, design: Design) -> Estimate: ...


class Estimator(Solver, Protocol):
    """Also reduces participants and their controls to those sums. Every estimator is also given `series_sums`."""

    def sums(self, data: EventData) -> Sums: ...


def fits_across_customers(estimator: Solver) -> bool:
    """Whether it must be given the design's other days, and participants in whole sets of `fitted_together`."""
    return bool(getattr(estimator, "fits_across_customers", False))
