"""The estimators, by the name that settings and results use."""

from negawatt.methods.customer_regression.aggregation import CustomerRegression
from negawatt.methods.ex_post.estimator import Estimator, Solver
from negawatt.methods.ex_post.panel import MatchedPanel

ESTIMATORS: dict[str, Estimator] = {
    "matched_panel": MatchedPanel(),
}
SOLVERS: dict[str, Solver] = {**ESTIMATORS, "customer_regression": CustomerRegression()}
