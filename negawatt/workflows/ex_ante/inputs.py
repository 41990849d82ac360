"""Decides which partitions have a forecast, and says so when a study has only one of the two forecast files."""

from negawatt.intake.quality.issues import Issue
from negawatt.workflows.context import Context
from negawatt.workflows.inputs.names import has_input, input_file
from negawatt.workflows.participants import enrolled_in_year
from negawatt.workflows.steps import Check, Output

_FILES = ("scenario_weather", "enrollment_forecast")
_EARLIER_YEARS = {"auto": 2, "battery": 2, "firm_service_level": 2}
_FEWEST_DAYS_WITHOUT_EVENTS = 60
CHECKS = {"both_forecast_files": "Scenario weather and an enrollment forecast come together."}


def _files_with_rows(context: Context) -> list[str]:
    """A file with only its header, as `negawatt init` writes, is as good as absent."""
    return [name for name in _FILES if has_input(context, name) and not context.input(name).is_empty()]


def fitted_years(context: Context) -> list[int]:
    """The program years whose events this year's model rests on. None is later than this one."""
    settings = context.settings.ex_ante
    earlier = settings.earlier_years
    if earlier is None:
        earlier = _EARLIER_YEARS.get(settings.method, 0)
    years = range(context.year - earlier, context.year + 1)
    return [year for year in years if context.partitions("event_impacts", year)]


def has_model(context: Context) -> bool:
    """Whether the partition has participants, and its year has events or can lean on earlier ones."""
    if not context.settings.ex_ante.backtest and len(_files_with_rows(context)) < len(_FILES):
        return False
    years = fitted_years(context)
    if context.year not in years:
        days = context.input("data_days", program_year=context.year).height
        if days < _FEWEST_DAYS_WITHOUT_EVENTS or not (years or context.settings.ex_ante.method == "derate"):
            return False
    return not enrolled_in_year(context).is_empty()


def has_forecast(context: Context) -> bool:
    return len(_files_with_rows(context)) == len(_FILES) and has_model(context)


def report_lone_file(context: Context) -> Output:
    """A warning that names the forecast file that is missing."""
    (present,) = _files_with_rows(context)
    (absent,) = (name for name in _FILES if name != present)
    action = f"no forecast is made until {input_file(context, absent)} has rows too"
    file = input_file(context, present)
    return Output(
        issues=[Issue(file, f"ex_ante_needs_{absent}", context.input(present).height, action, absent)],
        checks=[Check("both_forecast_files", False, f"{file} is not used: {action}.")],
    )


def has_lone_file(context: Context) -> bool:
    return len(_files_with_rows(context)) == 1
