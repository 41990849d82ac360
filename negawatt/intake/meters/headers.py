"""What the headers and labels of meter files mean: values, units, channels and intervals of the day."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

import polars as pl

from negawatt.arrays import HOURS
from negawatt.clock import SECONDS_IN_DAY, SECONDS_IN_HOUR
from negawatt.intake.meters.intervals import INTERVALS_S
from negawatt.intake.tables.headers import column_name, squash
from negawatt.intake.tables.times import as_times_of_day

UNITS = {
    "kwh": (1.0, False),
    "wh": (1e-3, False),
    "mwh": (1e3, False),
    "kw": (1.0, True),
    "w": (1e-3, True),
    "mw": (1e3, True),
}
"""The factor to kWh or kW, and whether the unit is one of power."""
_CHANNEL_WORDS = (
    "delivered del d dlv import imported forward fwd consumption consumed in net",
    "received rec r rcv export exported reverse rev out",
    "battery batt storage",
    "inverter pv solar",
)
_CHANNEL_OF = {word: channel for channel, words in enumerate(_CHANNEL_WORDS) for word in words.split()}
_VALUE_WORDS = {"usage", "use", "value", "energy", "reading", "load", "demand", "quantity"}
_FILLER = {"interval", "hourly", "hh", "per", "half", "hour", "metered", "meter", "electric", "electricity", "active"}
_FILLER |= {"real", "avg", "average", "amount", "grid", "total", "min", "15", "30", "60", "actual", "discharge", "ami"}
OTHER_COMMODITY = r"(?i)gas|water|therm|\bccf\b|gallon"
_ID_LABELS = (
    r"meter(id|number|no)?",
    r"service(point|agreement|account)?(id|number)?|spid|said",
    r"account(id|number|no)?",
)


def channel_of(label: str) -> int | None:
    """The channel that a cell of the channel column names."""
    words = [word for word in column_name(label).split("_") if word not in UNITS and word != "energy"]
    return _CHANNEL_OF.get(words[0]) if len(words) == 1 else None


def unit_in(header: str) -> str | None:
    words = re.sub(r"^(kwh)(?=[a-z\d])|(?<=[a-z])(kwh)$", r"_\1\2_", column_name(header)).split("_")
    return next((word for word in words if word in UNITS), None)


def value_columns(headers: Mapping[int, str]) -> dict[int, list[int]]:
    """For each channel, the columns that hold it most plainly: energy before power, and import before net."""
    found: dict[int, list[tuple[int, int]]] = {}
    for at, header in headers.items():
        words = set(column_name(re.sub(r"(?i)(kwh)", r"_\1_", header)).split("_")) - _FILLER - {""}
        channels = {_CHANNEL_OF[word] for word in words if word in _CHANNEL_OF and len(word) > 2 and word != "out"}
        if words and words <= {*UNITS, *_VALUE_WORDS, *(word for word in _CHANNEL_OF if len(word) > 2 or word == "in")}:
            unit = unit_in(header)
            if unit or words & _VALUE_WORDS or words & {"delivered", "received", "import", "export", "consumption"}:
                rank = (
                    4 * (1 if unit is None else 2 * UNITS[unit][1]) + 2 * ("net" in words) + ("total" in header.lower())
                )
                found.setdefault(max(channels, default=0), []).append((-1 if squash(header) == "kwh" else rank, at))
    return {channel: [at for rank, at in ranked if rank == min(ranked)[0]] for channel, ranked in sorted(found.items())}


def interval_columns(headers: Mapping[int, str]) -> tuple[dict[int, int], int] | None:
    """If columns are the intervals of a day: the second of the day at which each ends, and their length."""
    clock = {
        at: found[0]
        for at, header in headers.items()
        if (found := re.search(r"(?i)\d\d?(:\d\d(:\d\d)?( ?[ap]m)?| ?[ap]m)", header))
    }
    numbered = {
        at: found for at, header in headers.items() if (found := re.fullmatch(r"(\D*)(\d{1,4})(\D*)", squash(header)))
    }
    if len(clock) >= HOURS:
        seconds = as_times_of_day(pl.Series(list(clock.values())))["second"]
        if seconds.has_nulls():
            return None
        places = dict(zip(clock, seconds.to_list(), strict=True))
        last = max(places)
        if places[last] == 0 and places[last - 1] == max(places.values()):
            places[last] = SECONDS_IN_DAY  # Midnight at the right-hand end closes the day.
    elif len(numbered) >= HOURS:
        prefix = Counter(found[1] for found in numbered.values()).most_common(1)[0][0]
        places = {at: int(found[2]) for at, found in numbered.items() if found[1] == prefix}
        if max(places.values()) >= 2300:
            places = {at: number // 100 * SECONDS_IN_HOUR + number % 100 * 60 for at, number in places.items()}
        elif per_hour := len(set(places.values())) // HOURS:
            places = {at: number * SECONDS_IN_HOUR // per_hour for at, number in places.items()}
    else:
        return None
    distinct = sorted(set(places.values()))
    length_s = distinct[1] - distinct[0] if len(distinct) >= HOURS else 0
    if length_s not in INTERVALS_S:
        return None
    shift_s = length_s - distinct[0]
    days = [list(range(length_s - shift_s, hours * SECONDS_IN_HOUR - shift_s + 1, length_s)) for hours in (24, 25)]
    if shift_s not in (0, length_s, 60, 1) or distinct not in days:
        return None
    return {at: place + shift_s for at, place in places.items()}, length_s


def ids_above_header(rows: Sequence[Sequence[str]]) -> list[str]:
    """The meter, service and account numbers that a download gives above its header, in that order."""
    labelled = {}
    for row in rows:
        cells = [cell.strip() for cell in row if cell.strip()]
        cells = [part.strip() for part in cells[0].split(":", 1)] if len(cells) == 1 else cells
        if len(cells) > 1 and re.search(r"\d", cells[1]):
            labelled[squash(cells[0])] = cells[1].removeprefix("=").strip("\"'")
    ids = [value for label in _ID_LABELS for name, value in labelled.items() if re.fullmatch(label, name)]
    # `Service 1` only counts the services of an account.
    return [value for value in ids if not re.fullmatch(r"(?i)service \d+", value)]
