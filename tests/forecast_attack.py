"""A reader who subtracts the years of a whole program's forecast from each other."""

from itertools import combinations

import numpy as np


def one_customer_loads(total_mw, enrollment):
    """Every (LCA, kW a customer) that four years give, where their enrollment differs by one customer of that LCA.

    `total_mw` is by year, and `enrollment` is `year x LCA`. Knowing it only saves the reader some trial and error.
    """
    steps = [(b - a, mw_b - mw_a) for (a, mw_a), (b, mw_b) in combinations(zip(enrollment, total_mw, strict=True), 2)]
    for (first, first_mw), (second, second_mw) in combinations([(0 * enrollment[0], 0.0), *steps], 2):
        if np.abs(apart := second - first).sum() == 1:
            yield int(np.abs(apart).argmax()), 1000 * (second_mw - first_mw) * apart.sum()


def recovered_lcas(total_mw, enrollment, true_kw):
    """The LCAs for which any such difference is within 10% of the truth."""
    return {at for at, kw in one_customer_loads(total_mw, enrollment) if abs(kw / true_kw[at] - 1) < 0.1}
