"""The estimators, by the names that settings and results use."""

from dataclasses import dataclass

from negawatt.methods.customer_regression.aggregation import CustomerRegression
from negawatt.methods.ex_post.design import SAME_DAY_HOURS, Design
from negawatt.methods.ex_post.estimator import Solver, fits_across_customers
from negawatt.methods.ex_post.estimators import find_methods
from negawatt.methods.ex_post.randomized import Randomized

CUSTOMER_REGRESSION = "customer_regression"
RANDOMIZED = "randomized"

METHODS = find_methods()
"""The variants of each method that has controls, the default first. Their fields are named for `[ex_post]` settings."""

OPTIONS = ("same_day", "heating", "proportional", "degree_hours")
ESTIMATORS = {name: estimator for variants in METHODS.values() for name, estimator in variants.items()}
SOLVERS: dict[str, Solver] = {**ESTIMATORS, CUSTOMER_REGRESSION: CustomerRegression(), RANDOMIZED: Randomized()}


@dataclass(frozen=True)
class Choice:
    """An estimator, and how its controls are matched, if it has any."""

    estimator: str
    distance: str | None = None
    features: str | None = None

    @property
    def method(self) -> str:
        return next((method for method, variants in METHODS.items() if self.estimator in variants), self.estimator)

    @property
    def name(self) -> str:
        return ", ".join(part for part in (self.estimator, self.distance, self.features) if part)


def reads_after_notice(estimator: str, design: Design) -> bool:
    """Whether it has a same-day term that reads hours in which, for all that is known, customers could have reacted."""
    solver = SOLVERS[estimator]
    if not getattr(solver, "same_day", False):
        return False
    for position, day in enumerate(design.days):
        first = design.same_day_hour_before_notice(position) if fits_across_customers(solver) else day.same_day_hour
        notice = design.notice_hour(position)
        if first is not None and (notice is None or notice < first + SAME_DAY_HOURS):
            return True
    return False


def allowed_estimators(method: str, options: dict[str, bool | None]) -> list[str]:
    """The variants that agree with the options that are set: all of them for `auto`, and otherwise the first."""
    names = [
        name
        for name, estimator in (ESTIMATORS if method == "auto" else METHODS[method]).items()
        if all(value in (None, getattr(estimator, option, value)) for option, value in options.items())
    ]
    return names if method == "auto" else names[:1]
