"""Writes a simulated study's files."""

import json
from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from types import TracebackType

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet

from negawatt.arrays import HOURS, Array, Dates
from negawatt.errors import InputError
from negawatt.intake.files import SETTINGS_FILE
from negawatt.methods.weather import Weather

TIMEZONE = "America/Los_Angeles"
TRUTH_FILE = "true_impacts.csv"


def start_study(folder: Path, sections: Mapping[str, Mapping[str, object]]) -> None:
    """Makes the folders and `study.toml`, marked as simulated. It never writes over a study."""
    if (folder / SETTINGS_FILE).exists() or (folder / "data").exists() or folder.is_file():
        raise InputError(str(folder), "it already holds something", "Choose a new or empty folder.")
    for name in ("meters", "weather"):
        (folder / "data" / name).mkdir(parents=True)
    sections = {**sections, "program": {**sections["program"], "timezone": TIMEZONE, "simulated": True}}
    tables = [
        "\n".join([f"[{name}]", *(f"{key} = {json.dumps(value)}" for key, value in values.items())])
        for name, values in sections.items()
    ]
    (folder / SETTINGS_FILE).write_text("\n\n".join(tables) + "\n", encoding="utf-8")


def write_csv(frame: pl.DataFrame, path: Path) -> None:
    frame.write_csv(path, datetime_format="%Y-%m-%d %H:%M")


def _clock_stamps(dates: Dates, per_hour: int) -> tuple[pl.Series, np.ndarray]:
    """The start of every interval that elapses on consecutive dates, and its position among the clock's intervals."""
    step = 60 // per_hour
    first, last = (day.astype("datetime64[us]").item() for day in (dates[0], dates[-1] + 1))
    moments = pl.datetime_range(first, last, f"{step}m", closed="left", time_zone=TIMEZONE, eager=True)
    return moments, (moments.dt.replace_time_zone(None) - first).dt.total_minutes().to_numpy() // step


def write_weather(weather: Weather, path: Path) -> None:
    moments, position = _clock_stamps(weather.dates, 1)
    stations = len(weather.stations)
    pl.DataFrame(
        {
            "station_id": weather.stations.gather(np.repeat(np.arange(stations), len(position))),
            "timestamp": pl.concat([moments.dt.to_string("%Y-%m-%dT%H:%M%:z")] * stations),
            **{
                name: getattr(weather, name).reshape(stations, -1)[:, position].ravel()
                for name in ("temp_f", "humidity", "irradiance")
            },
        }
    ).write_csv(path)


class MeterWriter:
    """Streams loads into one Parquet file a month, some meters at a time."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder / "data" / "meters"
        self._files: dict[str, pyarrow.parquet.ParquetWriter] = {}
        self._in_turn = ThreadPoolExecutor(1)
        self._writing: list[Future[None]] = []

    def __enter__(self) -> "MeterWriter":
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self._in_turn.shutdown()
        for file in self._files.values():
            file.close()
        self._wait()

    def _wait(self) -> None:
        while self._writing:
            self._writing.pop().result()

    def write(self, meter_ids: pl.Series, dates: Dates, kw: Array, channel: str | None = None) -> None:
        """`kw` is `meter x date x interval` on the clock, with 24, 48 or 96 intervals. NaN is left out, as a gap.

        Give a channel in every call or in none.
        """
        self._wait()  # The last meters were encoded while these were simulated.
        per_hour = kw.shape[2] // HOURS
        months = dates.astype("datetime64[M]")
        for month in np.unique(months):
            moments, position = _clock_stamps(dates[months == month], per_hour)
            kwh = (kw[:, months == month].reshape(len(kw), -1)[:, position] / per_hour).round(3)
            meter, moment = np.nonzero(~np.isnan(kwh))
            columns = {
                "meter_id": pa.DictionaryArray.from_arrays(
                    meter.astype(np.int32), pa.array(meter_ids.to_list(), pa.string())
                ),
                "timestamp": moments.to_arrow().take(moment),
                "kwh": kwh[meter, moment],
            }
            table = pa.table(columns | ({"channel": pa.repeat(channel, len(meter))} if channel else {}))
            if (name := f"{month}.parquet") not in self._files:
                self._files[name] = pyarrow.parquet.ParquetWriter(self._folder / name, table.schema, store_schema=False)
            self._writing.append(self._in_turn.submit(self._files[name].write_table, table))
