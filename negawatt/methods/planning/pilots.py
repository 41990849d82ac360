"""What a randomized pilot could detect, from running its estimator on false events in real loads."""

from dataclasses import dataclass, field
from math import ceil, sqrt

import numpy as np
import polars as pl
from scipy import special

from negawatt.arrays import Array, Integers, mean_of_known
from negawatt.methods.ex_post.design import Design
from negawatt.methods.ex_post.randomized import Randomized
from negawatt.methods.ex_post.tables import ExPost
from negawatt.methods.weather import Weather

FEWEST_A_SIDE = 5
# Small pilots are drawn many times, so that together they cover about this many customers.
_CUSTOMERS_DRAWN, _MOST_DRAWS = 2400, 12


def detectable_multiple(power: float, confidence: float) -> float:
    """The smallest impact, in standard errors, whose two-sided interval excludes zero with the given probability."""
    return float(special.ndtri((1 + confidence) / 2) + special.ndtri(power))


@dataclass(frozen=True)
class FalseEvents:
    """Some customers' loads around days on which nothing was asked of them."""

    design: Design
    kw: Array
    """`customer x date x 24` on the design's dates."""
    station: Integers
    weather: Weather
    _errors_kw: dict[tuple[int, int], float] = field(default_factory=dict)

    @property
    def load_kw(self) -> float:
        """The mean load in the events' hours."""
        return float(mean_of_known(self.kw[:, self.design.slots[:, 0]], (0, 1, 2), self.design.event_share))

    def standard_error_kw(self, participants: int, controls: int) -> float:
        """Of the average event, in kW a participant. Too large a pilot is scaled from the largest that fits."""
        shrink = min(len(self.kw) / (participants + controls), 1)
        smaller = max(min(round(participants * shrink), len(self.kw) - FEWEST_A_SIDE), FEWEST_A_SIDE)
        sizes = (smaller, max(min(round(controls * shrink), len(self.kw) - smaller), FEWEST_A_SIDE))
        if sizes not in self._errors_kw:
            rng, draws = np.random.default_rng([0, *sizes]), min(ceil(_CUSTOMERS_DRAWN / sum(sizes)), _MOST_DRAWS)
            errors_kw = [self._pilot(rng.permutation(len(self.kw))[: sum(sizes)], sizes[0]) for _ in range(draws)]
            self._errors_kw[sizes] = sqrt(mean_of_known(np.array(errors_kw) ** 2, 0))
        return self._errors_kw[sizes] * sqrt((1 / participants + 1 / controls) / (1 / sizes[0] + 1 / sizes[1]))

    def _pilot(self, drawn: Integers, participants: int) -> float:
        """The first of those drawn are called, and the rest are a fixed control group."""
        design, solver, is_called = self.design, Randomized(placebos=False), np.arange(len(drawn)) < participants
        enrolled_on = np.where(is_called, design.dates[0], np.datetime64("NaT", "D"))
        customers = pl.DataFrame({"lca": "", "lot": is_called * 1, "enrolled_on": enrolled_on, "weight": 1.0})
        customers = customers.with_columns(left_on=pl.lit(None, pl.Date))
        sums = solver.sums_together(design, customers, "lot", self.kw[drawn], self.station[drawn], self.weather)
        events = ExPost.solve(customers.select("lca").head(1), design, sums, solver, "summed").events()
        return float(events["se_kw"].fill_null(np.nan)[-1])


def assign_lots(strata: list[Integers], participants: int, controls: int, seed: int) -> Integers:
    """0 for a participant, 1 for a control and -1 for neither, each spread evenly over the strata.

    `strata` are codes for each customer, the most important first. Customers are lined up by them, in random order
    within each combination, and taken at even steps from a random start, so everyone has the same chances.
    """
    rng, count, drawn = np.random.default_rng(seed), len(strata[0]), participants + controls
    line = np.lexsort([rng.random(count), *reversed(strata)])
    taken = line[((np.arange(drawn) + rng.random()) * count / drawn).astype(int)]
    lot = np.full(count, -1)
    lot[taken] = 0
    lot[taken[((np.arange(controls) + rng.random()) * drawn / controls).astype(int)]] = 1
    return lot
