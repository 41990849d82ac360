"""`negawatt scenario-weather` and `negawatt adoption-forecast`: the two forecast files, for those given neither."""

from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from negawatt.errors import InputError
from negawatt.pipelines.cli.console import StudyFolder, say

if TYPE_CHECKING:
    import polars as pl

    from negawatt.resources.study import Study
    from negawatt.settings import Settings

_FEWEST_YEARS = 5
_ADVISED_YEARS = 20

Out = Annotated[Path | None, typer.Option(help="The CSV file to write. Default: beside study.toml.")]


def scenario_weather(
    folder: StudyFolder,
    history: Annotated[
        list[Path] | None, typer.Option(help="A weather file, or a folder of them; repeat it. Default: data/weather.")
    ] = None,
    system_load: Annotated[
        Path | None, typer.Option(help="A file of timestamp and mw, to choose peak days by load, not temperature.")
    ] = None,
    name: Annotated[str, typer.Option(help="The start of the scenarios' names, such as CAISO.")] = "Utility",
    event_month: Annotated[
        list[int] | None,
        typer.Option(min=1, max=12, help="A month of the typical event day; repeat it. Default: June to September."),
    ] = None,
    out: Out = None,
    append: Annotated[bool, typer.Option("--append", help="Add to a file that this command wrote.")] = False,
) -> None:
    """Derive 1-in-2 and 1-in-10 scenario weather from a long station history."""
    import numpy as np
    import polars as pl

    from negawatt.clock import is_weekend_type
    from negawatt.methods.ex_ante.scenarios import listing
    from negawatt.methods.ex_ante.weather_years import scenario_profiles, scenario_rows, whole_months
    from negawatt.methods.weather import Weather
    from negawatt.resources.study import Study

    study = Study.open(folder)
    settings, target = study.settings(), _target(study, out, "scenario_weather", may_exist=append)
    source = str(history[0]) if history else "data/weather"
    today = _participants(study, settings).group_by("station_id").agg(pl.col("weight").sum()).sort("station_id")
    hours = _read_history(study, settings, history, today["station_id"])
    if absent := sorted(set(today["station_id"]) - set(hours["station_id"])):
        raise InputError(source, f"it has no weather for station {listing(absent)}", "Add that station's history.")
    weather = Weather.from_hours(hours, today["station_id"], whole_months(hours["date"].to_numpy()))
    peak_mw = None
    if system_load:
        peaks = _read_system_load(system_load, settings).group_by("date").agg(pl.col("mw").max())
        peak_mw = (
            pl.DataFrame({"date": weather.dates}).join(peaks, "date", "left", maintain_order="left")["mw"].to_numpy()
        )
    weekdays = ~is_weekend_type(weather.dates, settings.program.holidays)
    profiles, years = scenario_profiles(weather, today["weight"].to_numpy(), weekdays, peak_mw)

    months = sorted(set(settings.ex_ante.months))
    if short := [month for month in months if years[month - 1] < _FEWEST_YEARS]:
        raise InputError(
            source,
            f"fewer than {_FEWEST_YEARS} years have {'system load and ' if system_load else ''}weather at every "
            f"station in month {listing(short)}",
            f"Give a longer history with --history, ideally {_ADVISED_YEARS} years, or narrow ex_ante.months.",
        )
    profiles[:, years < _FEWEST_YEARS] = np.nan
    event_months = event_month or [month for month in months if 6 <= month <= 9] or months
    if strangers := sorted(set(event_months) - set(months)):
        raise InputError("--event-month", f"month {listing(strangers)} is not in ex_ante.months", "Choose another.")
    rows = scenario_rows(name, profiles, weather.stations, event_months)
    if append and target.exists():
        rows = _appended(target, rows)
    fewest = min(years[month - 1] for month in months)
    _write(study, rows, target, f"{name} 1-in-2 and 1-in-10 weather, from at least {fewest} years,", "scenario_weather")
    if fewest < _ADVISED_YEARS:
        say(f"With fewer than {_ADVISED_YEARS} years, the 1-in-10 day rests on the most extreme one or two.")


def adoption_forecast(
    folder: StudyFolder,
    first_year: Annotated[int, typer.Option(min=1900, max=2200, help="The first year to forecast.")],
    years: Annotated[int, typer.Option(min=1, max=100, help="How many years.")] = 11,
    out: Out = None,
) -> None:
    """Write an enrollment forecast from the growth of installed storage, as ex_ante.adoption assumes it."""
    import polars as pl

    from negawatt.intake.files import SETTINGS_FILE
    from negawatt.methods.ex_ante.adoption import enrolled_sites
    from negawatt.resources.study import Study

    study = Study.open(folder)
    settings, target = study.settings(), _target(study, out, "enrollment_forecast")
    assumed = settings.ex_ante.adoption
    if assumed.capacity_mw is None:
        fix = "Under [ex_ante.adoption], set capacity_mw to the storage installed in the territory."
        raise InputError(SETTINGS_FILE, "the adoption model has no capacity to start from", fix)
    today = _participants(study, settings, date(first_year - 1, 12, 31))
    shares = today.group_by("lca").agg(share=pl.col("weight").sum() / today["weight"].sum()).sort("lca")
    sites = enrolled_sites(assumed, assumed.capacity_mw, float(today["weight"].sum()), years)
    rows = (
        pl.DataFrame({"year": range(first_year, first_year + years), "sites": sites})
        .join(pl.DataFrame({"month": range(1, 13)}), how="cross", maintain_order="left_right")
        .join(shares, how="cross", maintain_order="left_right")
        .select("year", "month", "lca", customers=(pl.col("sites") * pl.col("share")).round(1))
    )
    path = f"{sites[0]:,.0f} sites in {first_year} to {sites[-1]:,.0f} in {first_year + years - 1}"
    _write(study, rows, target, f"an enrollment forecast, from {path},", "enrollment_forecast")


def _participants(study: "Study", settings: "Settings", on: date | None = None) -> "pl.DataFrame":
    """The latest row of everyone who ever enrolled, or of those still enrolled after a date."""
    import polars as pl

    from negawatt.intake.inputs import read_inputs
    from negawatt.methods.ex_ante.population import still_enrolled

    inputs = read_inputs(study.root, study.input_files(), settings)
    latest = inputs.tables["customers"].sort("meter_id", "program_year").unique("meter_id", keep="last")
    participants = latest.drop_nulls("enrolled_on").sort("meter_id")
    if on:
        participants = still_enrolled(participants.filter(pl.col("enrolled_on") <= on), on)
    if participants.is_empty():
        cause = f"no customer is enrolled{f' at the end of {on.year}' if on else ''}"
        raise InputError(inputs.files["customers"], cause, "Check enrolled_on and left_on.")
    return participants


def _read_history(
    study: "Study", settings: "Settings", history: list[Path] | None, stations: "pl.Series"
) -> "pl.DataFrame":
    from negawatt.intake.inputs import read_inputs
    from negawatt.intake.weather.files import read_weather

    if not history:
        return read_inputs(study.root, study.input_files(), settings).tables["weather"]
    files: list[str] = []
    for path in history:
        found = [each for each in (sorted(path.rglob("[!.]*")) if path.is_dir() else [path]) if each.is_file()]
        if not found:
            raise InputError(str(path), "there is no such file, or the folder is empty", "Correct --history.")
        files += map(str, found)
    return read_weather(Path(), files, settings.program.timezone, settings.inputs, stations)[0]


def _read_system_load(path: Path, settings: "Settings") -> "pl.DataFrame":
    from negawatt.intake.tables.forecasts import read_system_load

    if not path.is_file():
        raise InputError(str(path), "there is no such file", "Correct --system-load.")
    return read_system_load(Path(), str(path), settings.program.timezone, settings.inputs)


def _target(study: "Study", out: Path | None, stem: str, may_exist: bool = False) -> Path:
    target = out or study.root / f"{stem}.csv"
    if target.resolve().is_relative_to((study.root / "data").resolve()):
        raise InputError("--out", "negawatt never writes in data/", "Write it elsewhere, check it, and move it there.")
    if target.is_dir() or not target.parent.is_dir() or target.suffix.lower() != ".csv":
        raise InputError("--out", f"{target} is not a CSV file in a folder that exists", "Name one.")
    if target.exists() and not may_exist:
        raise InputError(str(target), "it already exists", "Remove it, or name another file with --out.")
    return target


def _appended(target: Path, rows: "pl.DataFrame") -> "pl.DataFrame":
    import polars as pl

    from negawatt.intake.tables.files import read_rows

    earlier = read_rows(Path(), str(target), rows.columns).frame
    if sorted(earlier.columns) != sorted(rows.columns):
        raise InputError(str(target), "it has other columns than this command writes", "Name another file with --out.")
    for scenario in sorted(set(earlier["scenario"]) & set(rows["scenario"])):
        raise InputError(str(target), f"it already has the scenario {scenario}", "Give another --name.")
    return pl.concat([earlier.select(rows.columns), rows], how="vertical_relaxed")


def _write(study: "Study", rows: "pl.DataFrame", target: Path, what: str, stem: str) -> None:
    target.write_bytes(rows.write_csv().encode())
    say(f"Wrote {what} to {target}. Check it, then move it to {study.root / 'data' / f'{stem}.csv'}.")


COMMANDS = (scenario_weather, adoption_forecast)
