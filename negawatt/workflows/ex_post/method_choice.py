"""The method that a program year uses: the one that the settings fix, or the tournament's choice."""

from negawatt.methods.ex_post.registry import CUSTOMER_REGRESSION, METHODS, OPTIONS, RANDOMIZED, allowed_estimators
from negawatt.methods.ex_post.tournament import Entries
from negawatt.methods.match_features import FEATURE_SETS
from negawatt.methods.matching import DISTANCES
from negawatt.workflows.context import Context
from negawatt.workflows.ex_post.control_source import uses_lots, uses_profiles


def wants_tournament(context: Context) -> bool:
    """Whether the settings leave anything open."""
    if uses_lots(context):
        return False
    method = context.settings.ex_post.method
    return method == "auto" or (method != CUSTOMER_REGRESSION and context.settings.matching.distance == "auto")


def allowed_entries(context: Context) -> Entries:
    """What the settings allow, for a method that has controls."""
    ex_post, matching = context.settings.ex_post, context.settings.matching
    estimators = allowed_estimators(ex_post.method, {option: getattr(ex_post, option) for option in OPTIONS})
    if uses_profiles(context):
        estimators = [name for name in estimators if name in METHODS["synthetic_control"]]
    open_features = tuple(FEATURE_SETS) if ex_post.method == "auto" else ("shape",)
    return Entries(
        estimators,
        DISTANCES if matching.distance == "auto" else (matching.distance,),
        open_features if matching.features == "auto" else (matching.features,),
    )


def chosen_estimator(context: Context) -> str:
    """A name in `SOLVERS`."""
    if uses_lots(context):
        return RANDOMIZED
    if context.partitions("customer_impacts", context.year):
        return CUSTOMER_REGRESSION
    if context.settings.ex_post.method == "auto":
        return str(context.read("tournament", "chosen_estimator").item())
    return allowed_entries(context).estimators[0]


def chosen_matching(context: Context) -> tuple[str, str]:
    """The distance and the feature set. They are a table of their own, so a new estimator leaves the matches alone."""
    if wants_tournament(context):
        distance, features = context.read("tournament", "chosen_matching").row(0)
        return distance, features
    matching = context.settings.matching
    return matching.distance, "shape" if matching.features == "auto" else matching.features
