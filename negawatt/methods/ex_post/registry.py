"""The estimators, by the name that settings and results use."""

from negawatt.methods.ex_post.estimator import Estimator
from negawatt.methods.ex_post.panel import MatchedPanel

ESTIMATORS: dict[str, Estimator] = {
    "matched_panel": MatchedPanel(),
}
