"""`negawatt.ex_post`, and what it returns."""

from collections.abc import Sequence
from typing import Any

import polars as pl

from negawatt.api.display import Chart, Summary, interval
from negawatt.api.forecast import Forecast
from negawatt.api.keywords import settings_from
from negawatt.api.tables import ResultTables
from negawatt.api.workspace import Source, Workspace, warn_of
from negawatt.dictionary.schema import AVERAGE
from negawatt.errors import InputError
from negawatt.reports.day_chart import day_chart
from negawatt.workflows.in_memory import Run
from negawatt.workflows.sequences import EX_ANTE, EX_POST
from negawatt.workflows.steps import INTAKE, Key

_SECTIONS = ("ex_post", "matching", "program", "meters", "customer_regression", "inputs", "compute")


def ex_post(
    loads: Source,
    customers: Source,
    events: Source,
    weather: Source,
    *,
    timezone: str,
    segments: Sequence[str] = (),
    excluded_days: "Source | None" = None,
    system_load: "Source | None" = None,
    **settings: Any,
) -> "ExPostFit":
    """Estimates what past events saved, by hour, LCA and segment. The numbers equal those of `negawatt run`.

    Each input is a path, a pandas frame or a Polars frame. Ids are text, so read them with `dtype=str` in pandas.

    Args:
        loads: `meter_id`, `timestamp` and `kwh` at intervals of 5 to 60 minutes, or meter files in any layout.
        customers: `meter_id`, `lca`, `station_id` and `enrolled_on`, which is blank for the control pool.
        events: `start` and `end`, on the program's clock.
        weather: `station_id`, `timestamp`, and `temp_f` or `temp_c`.
        timezone: The program's clock, such as `America/Los_Angeles`.
        segments: Columns of `customers` to report by.
        excluded_days: The `date` of each outage or other day that must not be a comparison day.
        system_load: `timestamp` and `mw`, to choose comparison days by.
        **settings: Those of `[ex_post]` and `[matching]`, such as `method="did"` or `controls=3`; or else of
            `[program]`, `[meters]`, `[customer_regression]` or `[inputs]`. Where two sections share a name, give
            the section, as in `meters={"timezone": "UTC"}`.

    Returns:
        The estimates. Columns in kW are per customer, those in MW are totals, and a positive impact is a reduction.

    Raises:
        InputError: An input or a setting cannot be used. The message gives the cause and the fix.

    Warns:
        DataWarning: A check did not pass.

    Example:
        >>> fit = negawatt.ex_post(
        ...     "demo/data/meters",
        ...     "demo/data/customers.csv",
        ...     "demo/data/events.csv",
        ...     "demo/data/weather",
        ...     timezone="America/Los_Angeles",
        ...     segments=["care"],
        ... )
        >>> fit.events.filter(event="Average", lca="All", care="All")["program_year"].to_list()
        [2024, 2025]
        >>> fit.plot(lca="Greater Fresno").save("fresno.png")
    """
    named = [segments] if isinstance(segments, str) else list(segments)
    chosen = settings_from(
        settings, _SECTIONS, {"program": {"name": "Program", "timezone": timezone, "segments": named}}
    )
    workspace = Workspace()
    workspace.add("meters", loads, "loads")
    inputs = {"customers": customers, "events": events, "weather": weather}
    for name, source in (inputs | {"excluded_days": excluded_days, "system_load": system_load}).items():
        if source is not None or name in inputs:
            workspace.add(name, source)
    run = workspace.run(EX_POST, chosen)
    with workspace.computing():
        run.compute(EX_POST)
        if not run.keys("program_impacts"):
            cause = "no event falls on a date when an enrolled customer has readings"
            raise InputError("data/events", cause, "Check the dates, enrolled_on, and that the meter ids match.")
    fit = ExPostFit(workspace, run)
    warn_of(fit.checks)
    return fit


class ExPostFit(ResultTables):
    """The impacts of past events, as `negawatt.ex_post` returns them.

    `lca` and each segment also take the value `All`. Filter on every one of them before adding rows up.
    """

    def __init__(self, workspace: Workspace, run: Run) -> None:
        super().__init__(workspace.tables(run.outputs, run.settings.program.segments), run.settings.program.segments)
        self._workspace, self._run = workspace, run

    @property
    def events(self) -> pl.DataFrame:
        """The table `ex_post_events`: a row for each group and event, averaged over the event's hours."""
        return self.table("ex_post_events")

    @property
    def hourly(self) -> pl.DataFrame:
        """The table `ex_post_hourly`: a row for each group, event day and hour."""
        return self.table("ex_post_hourly")

    def summary(self, **group: object) -> Summary:
        """Each event's impact and the average event's, for the whole program.

        Args:
            **group: Another group, as in `lca="Kern"` or `care="Yes"`.

        Returns:
            Text to print, which a notebook shows as a table.
        """
        events = self._group("ex_post_events", group)
        rows = events.select(
            pl.col("program_year").cast(pl.String).alias("Year"),
            pl.col("event").alias("Event"),
            pl.format("{}-{}", *(pl.col(each).dt.to_string("%H:%M") for each in ("starts_at", "ends_at"))).alias(
                "Hours"
            ),
            pl.col("customers").round().cast(pl.Int64).alias("Customers"),
            pl.col("temp_f").round().cast(pl.Int64).alias("°F"),
            pl.col("reference_kw").alias("Reference kW"),
            pl.col("impact_kw").alias("Impact kW"),
            interval("p05", "p95").alias("90% interval"),
            pl.col("impact_mw").alias("Impact MW"),
        )
        methods = " and ".join(events["method"].unique().sort())
        note = f"kW are per customer, and a positive impact is a reduction. Method: {methods}."
        return Summary.of(f"Ex post impacts{_naming(group)}", rows, [note, *self._warnings()])

    def plot(self, event: object = AVERAGE, *, year: int | None = None, **group: object) -> Chart:
        """An event day's reference and observed load, and its impact with a 90% band, in kW per customer.

        Args:
            event: The event's date. Default: the average event.
            year: The program year of the average event. Default: the latest.
            **group: A group other than the whole program, as in `lca="Kern"`.

        Returns:
            A chart that a notebook shows, and that `.save("chart.png")` writes.
        """
        hours = self._group("ex_post_hourly", {**group, "event": event} | ({"program_year": year} if year else {}))
        hours = hours.filter(pl.col("program_year") == pl.col("program_year").max())
        name = f"The average event of {hours['program_year'][0]}" if event == AVERAGE else f"The event of {event}"
        return Chart(day_chart(hours, name + _naming(group)))

    def forecast(self, scenario_weather: Source, enrollment_forecast: Source, **settings: Any) -> Forecast:
        """Forecasts future events from these ones (ex ante). The numbers equal those of `negawatt run`.

        Args:
            scenario_weather: `scenario`, `day_type`, `month`, `hour_ending`, `temp_f`, and `station_id` or `lca`.
            enrollment_forecast: `year`, `month`, `lca` and `customers`.
            **settings: Those of `[ex_ante]`, such as `method="percent"` or `months=[7, 8]`.

        Returns:
            The forecast that each program year's evaluation gives.

        Example:
            >>> forecast = fit.forecast(
            ...     "demo/data/scenario_weather.csv", "demo/data/enrollment_forecast.csv", months=[8]
            ... )
            >>> forecast.hourly["month"].unique().to_list()
            [8]
        """
        workspace, fitted = self._workspace, self._run
        chosen = settings_from(settings, ("ex_ante",), fitted.settings.model_dump(exclude_none=True))
        workspace.add("scenario_weather", scenario_weather)
        workspace.add("enrollment_forecast", enrollment_forecast)
        run = workspace.run(EX_POST | EX_ANTE, chosen)
        with workspace.computing():
            if not run.build_on(fitted):
                raise InputError("data/meters", "the inputs have changed since the fit", "Call `ex_post` again.")
            run.compute(EX_ANTE)
            own = {key: output for key, output in run.outputs.items() if key.asset in EX_ANTE or key == Key(INTAKE)}
            tables = workspace.tables(own, self.segments)
            if "ex_ante_hourly" not in tables:
                raise InputError("data/enrollment_forecast", "nothing can be forecast", "Give both inputs some rows.")
        forecast = Forecast(tables, self.segments)
        warn_of(forecast.checks.filter(pl.col("asset") != INTAKE))
        return forecast


def _naming(group: dict[str, object]) -> str:
    return "".join(f", {name} {value}" for name, value in group.items())
