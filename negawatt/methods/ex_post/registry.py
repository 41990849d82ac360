"""The estimators, by the names that settings and results use."""

from dataclasses import dataclass

from negawatt.methods.customer_regression.aggregation import CustomerRegression
from negawatt.methods.ex_post.estimator import Solver
from negawatt.methods.ex_post.estimators import find_methods

CUSTOMER_REGRESSION = "customer_regression"

METHODS = find_methods()
"""The variants of each method that has controls, the default first. Their fields are named for `[ex_post]` settings."""

OPTIONS = ("same_day", "heating", "proportional", "degree_hours")
ESTIMATORS = {name: estimator for variants in METHODS.values() for name, estimator in variants.items()}
SOLVERS: dict[str, Solver] = {**ESTIMATORS, CUSTOMER_REGRESSION: CustomerRegression()}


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


def allowed_estimators(method: str, options: dict[str, bool | None]) -> list[str]:
    """The variants that agree with the options that are set: all of them for `auto`, and otherwise the first."""
    names = [
        name
        for name, estimator in (ESTIMATORS if method == "auto" else METHODS[method]).items()
        if all(value in (None, getattr(estimator, option, value)) for option, value in options.items())
    ]
    return names if method == "auto" else names[:1]
