from negawatt.resources.declaration import BY_YEAR_AND_LCA, asset
from negawatt.workflows.context import Context
from negawatt.workflows.customer_regression.weather_sensitivity import classify_weather_sensitivity, has_search
from negawatt.workflows.steps import Output


@asset(
    group_name="customer_regression",
    partitions_def=BY_YEAR_AND_LCA,
    deps=["intake", "ami_loads", "weather_joins", "comparison_days"],
    tables=["weather_sensitivity"],
    applies=has_search,
    prerequisite=True,
)
def weather_sensitivity(context: Context) -> Output:
    """Whether each participant's load follows the weather, and the average loads that specifications are tried on."""
    return classify_weather_sensitivity(context)
