"""The Python API. Its four verbs are also at the top level, as in `negawatt.ex_post`."""

from negawatt.api.display import Chart
from negawatt.api.fit import ExPostFit, ex_post
from negawatt.api.forecast import Forecast
from negawatt.api.meters import read_meters
from negawatt.api.results import Results, open_results
from negawatt.api.study import CheckReport, RunReport, Study

__all__ = [
    "Chart",
    "CheckReport",
    "ExPostFit",
    "Forecast",
    "Results",
    "RunReport",
    "Study",
    "ex_post",
    "open_results",
    "read_meters",
]
