"""Stratified samples with Neyman allocation: a stratum's share follows its size times its standard deviation.

Source: "2012 Load Impact Evaluation of San Diego Gas & Electric's Peak Time Rebate Program", section 3.1.
"""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np
from scipy import special

from negawatt.arrays import Array, Integers, Mask, gaps_as_zero, ratio


@dataclass(frozen=True)
class Strata:
    """One value a stratum in each field."""

    population: Integers
    mean: Array
    sd: Array
    fewest: Integers
    """The least that must be drawn: everyone, in a certainty stratum."""

    @classmethod
    def of(cls, stratum: Integers, measure: Array, is_certain: Mask, minimum: int) -> "Strata":
        """From each customer's stratum, numbered from zero, and its value of what the sample should estimate."""
        population = np.bincount(stratum)
        mean = ratio(np.bincount(stratum, measure), population)
        sd = np.sqrt(gaps_as_zero(ratio(np.bincount(stratum, (measure - mean[stratum]) ** 2), population - 1)))
        certain = np.bincount(stratum, is_certain) > 0
        return cls(population, mean, sd, np.where(certain, population, np.minimum(population, minimum)))

    def subset(self, wanted: Mask) -> "Strata":
        return Strata(self.population[wanted], self.mean[wanted], self.sd[wanted], self.fewest[wanted])

    def sizes_for_each(self, domain: Integers, precision: float, confidence: float) -> Integers:
        """Each stratum's size in the smallest sample that reaches a precision in every domain, such as a climate zone.

        `domain` numbers that of each stratum.
        """
        sizes = self.fewest.copy()
        for each in np.unique(domain):
            own = self.subset(domain == each)
            sizes[domain == each] = own.allocate(own.size_for(precision, confidence))
        return sizes

    def allocate(self, size: int) -> Integers:
        """Whole numbers that add up to `size`, within each stratum's limits, and give the mean the least variance.

        One more customer in a stratum that has n cuts the variance by (N sd)^2 / (n (n + 1)), which falls as n rises,
        so taking the largest cuts is exact. Rounding the textbook shares is not, and can pass the limits.
        """
        room = self.population - self.fewest
        stratum = np.repeat(np.arange(len(room)), room)
        held = np.arange(len(stratum)) - np.repeat(np.cumsum(room) - room - self.fewest, room)
        cut = (self.population * self.sd)[stratum] ** 2 / (held * (held + 1.0))
        taken = np.lexsort((held / self.population[stratum], -cut))[: size - self.fewest.sum()]
        return self.fewest + np.bincount(stratum[taken], minlength=len(room))

    def relative_precision(self, sizes: Integers, confidence: float) -> float:
        """Half the width of the mean's confidence interval, as a share of the mean."""
        variance = (self.population * (self.population - sizes) * self.sd**2 / sizes).sum()
        return float(ratio(special.ndtri((1 + confidence) / 2) * np.sqrt(variance), abs(self.population @ self.mean)))

    def size_for(self, precision: float, confidence: float) -> int:
        """The smallest sample that reaches a relative precision: 0.1 at 0.9 confidence is "90/10"."""
        sizes = range(self.fewest.sum(), self.population.sum())
        reached = bisect_left(
            sizes, True, key=lambda n: self.relative_precision(self.allocate(n), confidence) <= precision
        )
        return sizes.start + reached


def size_classes(measure: Array, count: int) -> Integers:
    """Classes of about equal numbers of customers, from 0 for the smallest. Equal values share a class."""
    return np.searchsorted(np.quantile(measure, np.arange(1, count) / count), measure)


def draw(stratum: Integers, sizes: Integers, seed: int) -> Mask:
    """A simple random sample of each stratum. With the same seed, larger sizes add to the sample and drop nobody."""
    order = np.lexsort((np.random.default_rng(seed).random(len(stratum)), stratum))
    place = np.arange(len(order)) - np.searchsorted(stratum[order], stratum[order])
    chosen = np.zeros(len(order), bool)
    chosen[order] = place < sizes[stratum[order]]
    return chosen
