"""Reads typical-year weather as EPW, or in the TMY3 layout, which CZ2010 and CZ2022 share."""

import csv
import re
from pathlib import Path

import polars as pl

from negawatt.intake.formats.archives import Member
from negawatt.intake.formats.delimited import as_utf8
from negawatt.intake.formats.format import WeatherFormat
from negawatt.intake.formats.text_encodings import unicode_encoding
from negawatt.intake.quality.issues import damaged
from negawatt.intake.tables.headers import squash
from negawatt.intake.tables.rows import Rows
from negawatt.intake.weather.observations import Observations
from negawatt.intake.weather.typical_years import typical_table

_HOURS_IN_YEAR = 8760
_EPW_HEADER_LINES = 8
_EPW_FIELDS = {"month": 1, "day": 2, "hour_ending": 3, "temp_c": 6, "humidity": 8, "irradiance": 13}
_EPW_MISSING = {"temp_c": "99.9", "humidity": "999", "irradiance": "9999"}
_TMY3_FIELDS = {"temp_c": "drybulbc", "humidity": "rhum", "irradiance": "ghiwm2"}
_TMY3_MISSING = "-9900"
_LAYOUT = re.compile(r'"?LOCATION"?,.*\n"?DESIGN CONDITIONS|.*\n"?Date \(MM/DD/YYYY\)"?,', re.IGNORECASE)


def is_typical_year(member: Member) -> bool:
    head = member.head()
    text = head.decode(unicode_encoding(head) or "utf-8-sig", "ignore")
    return bool(_LAYOUT.match(text.replace("\r\n", "\n").replace("\r", "\n").lstrip()))


def read_typical_year(member: Member, scratch: Path) -> Observations:
    """An EPW or TMY3 file. Hours are in the station's standard time."""
    text = as_utf8(member, scratch, "latin-1")[0].path.read_text(encoding="utf-8-sig")
    try:
        lines = [line for line in csv.reader(text.splitlines()) if any(cell.strip() for cell in line)]
        if lines[0][0].upper() == "LOCATION":
            wmo, data = lines[0][5].strip(), lines[_EPW_HEADER_LINES:]
            names = [*[wmo] * wmo.isdigit(), member.stem, lines[0][1].strip()]
            frame = pl.DataFrame({name: [line[at].strip() for line in data] for name, at in _EPW_FIELDS.items()})
            frame = frame.with_columns(
                pl.col(name).str.replace(rf"^{code}\.?0*$", "") for name, code in _EPW_MISSING.items()
            )
        else:
            names, data, headers = (
                [lines[0][0].strip(), member.stem, lines[0][1].strip()],
                lines[2:],
                list(map(squash, lines[1])),
            )
            frame = pl.DataFrame(
                {name: [line[0].split("/")[at] for line in data] for at, name in enumerate(("month", "day"))}
                | {"hour_ending": [line[1].partition(":")[0] for line in data]}
                | {
                    name: [line[at] for line in data]
                    for name, header in _TMY3_FIELDS.items()
                    for at in [headers.index(header)]
                }
            ).with_columns(pl.col(*_TMY3_FIELDS).str.replace(rf"^{_TMY3_MISSING}\.?0*$", ""))
    except (IndexError, ValueError, csv.Error):
        raise damaged(member.file, "a row lacks some of its fields") from None
    if len(data) < _HOURS_IN_YEAR:
        raise damaged(member.file, f"it has {len(data):,} of a year's {_HOURS_IN_YEAR:,} hours")
    numbers = pl.int_range(len(lines) - len(data) + 1, len(lines) + 1, eager=True)
    year = typical_table(Rows(member.file, frame, numbers), names[0])
    year.aliases = {names[0]: names[1:]}
    return year


FORMAT = WeatherFormat(is_typical_year, lambda member, scratch, timezone: read_typical_year(member, scratch))
