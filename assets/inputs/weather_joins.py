from negawatt.resources.declaration import BY_YEAR_AND_LCA, asset
from negawatt.workflows.context import Context
from negawatt.workflows.inputs.weather_joins import join_weather
from negawatt.workflows.steps import Output


@asset(
    group_name="inputs",
    partitions_def=BY_YEAR_AND_LCA,
    deps=["intake"],
    tables=["weather_joins"],
    prerequisite=True,
)
def weather_joins(context: Context) -> Output:
    """Each meter's weather station, and that station's hourly weather and degree hours."""
    return join_weather(context)
