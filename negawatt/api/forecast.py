"""What `ExPostFit.forecast` returns."""

import polars as pl

from negawatt.api.display import Chart, Summary, interval
from negawatt.api.tables import ResultTables
from negawatt.reports import charts


class Forecast(ResultTables):
    """The impacts of future events (ex ante), by forecast year, month, weather scenario and group."""

    @property
    def hourly(self) -> pl.DataFrame:
        """The table `ex_ante_hourly`. Columns in kW are per customer, and those in MW are totals."""
        return self.table("ex_ante_hourly")

    @property
    def months(self) -> pl.DataFrame:
        """The table `ex_ante_summary`: the same days, averaged over the resource adequacy (RA) window."""
        return self.table("ex_ante_summary")

    def summary(self, forecast_year: int | None = None, **group: object) -> Summary:
        """The latest evaluation's forecast for each month and scenario, at the program level.

        Args:
            forecast_year: Default: the first year after the evaluation.
            **group: A group other than the whole program, as in `lca="Kern"`.
        """
        days = self._days(forecast_year, group)
        rows = days.select(
            pl.col("month").alias("Month"),
            pl.col("day_type").alias("Day"),
            pl.col("scenario").alias("Weather"),
            pl.col("customers").round().cast(pl.Int64).alias("Customers"),
            pl.col("impact_kw").alias("RA window kW"),
            interval("p05", "p95").alias("90% interval"),
            pl.col("impact_mw").alias("RA window MW"),
            pl.col("event_impact_mw").alias("Event MW"),
        )
        return Summary.of(f"Ex ante impacts in {days['forecast_year'][0]}", rows, self._warnings())

    def plot(self, forecast_year: int | None = None, **group: object) -> Chart:
        """The rows of `summary` as a line for each scenario: MW over the RA window, by month."""
        days = self._days(forecast_year, group)
        points = days.select(series=pl.format("{}, {}", "scenario", "day_type"), x="month", y="impact_mw")
        spec = charts.lines("Month", "Impact over the RA window (MW)")
        spec["layer"][0]["mark"]["point"] = True  # A single month is no line.
        title = f"Ex ante impacts in {days['forecast_year'][0]}"
        return Chart(spec | {"title": title, "config": charts.CONFIG, "data": {"values": points.to_dicts()}})

    def _days(self, forecast_year: int | None, group: dict[str, object]) -> pl.DataFrame:
        year = pl.col("forecast_year")
        latest = self.months.select(pl.col("program_year").max()).item()
        if forecast_year is None:
            own = self.months.filter(program_year=latest)
            forecast_year = own.select(year.filter(year > latest).min().fill_null(year.max())).item()
        chosen = {"level": "program", "program_year": latest, "forecast_year": forecast_year}
        return self._group("ex_ante_summary", chosen | group).sort("month", "day_type", "scenario")
