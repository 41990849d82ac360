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
UNIT_NAMES = {"kwh": "kWh", "wh": "Wh", "mwh": "MWh", "kw": "kW", "w": "W", "mw": "MW"}
# The words for each role that a quantity can play. The first role to have one of a header's words is its own.
_ROLE_WORDS = {
    "charge": "charge charged charging stored",
    "battery": "battery batteries batt storage powerwall discharge discharged",
    "net": "net",
    "export": "export exported exports received rec rcv reverse rev outflow feedin surplus returned sold excess",
    "import": "import imported imports delivered del dlv forward fwd inflow purchased bought",
    "inverter": "inverter",
    "solar": "solar pv produced production yield gen",
    "generation": "generation generated",
    "home": "home house household consumed",
    "consumption": "consumption use load",
    "usage": "usage used value energy reading read demand quantity power",
}
_PHRASES = {
    r"(to|in|into) (the )?(battery|batteries|powerwall|storage)": "charge",
    r"(delivered |sent |supplied )?(to|into) (the )?grid|feed in|fed in|^out$": "export",
    r"(received |drawn |taken )?from (the )?grid|grid (consumption|usage|use)|^in$": "import",
    r"^grid$": "net",
}
_FILLER = set(
    "interval hourly hh per half hour metered meter electric electricity active real avg average amount grid total "  # noqa: SIM905
    "min 15 30 60 actual ami in from to the of site whole ac general system output customer".split()
)
_SHORT_LABELS = {"d": 0, "r": 1, "e1": 0, "b1": 1}
CHANNEL_OF_ROLE = dict.fromkeys(("import", "net", "home", "consumption", "usage"), 0)
CHANNEL_OF_ROLE |= {"export": 1, "generation": 1, "battery": 2, "charge": 2, "inverter": 3, "solar": 3}
ROLE_OF_SETTING = {"delivered": "import", "received": "export", "inverter": "solar"}
ROLE_OF_SETTING |= {name: name for name in ("net", "battery", "home", "ignore")}
_SPELLED_UNITS = r"(kilo|mega|k|m)?_?watts?(?:_?(h)(?:ours?|rs?)?)?"
OTHER_COMMODITY = r"(?i)gas|water|therm|\bccf\b|gallon"
_ID_LABELS = (
    r"meter(id|number|no)?",
    r"service(point|agreement|account)?(id|number)?|spid|said",
    r"account(id|number|no)?",
)


def _words(text: str) -> list[str]:
    """In lower case, with each unit as its symbol."""
    text = re.sub(r"(?i)(kwh)s?(?![a-z])|(kwh)", r"_kwh_", text)
    name = column_name(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", "_", text))
    name = re.sub(
        rf"(?<![a-z]){_SPELLED_UNITS}(?![a-z])", lambda found: f"{(found[1] or '')[:1]}w{found[2] or ''}", name
    )
    return [word for word in name.split("_") if word]


def role_of(text: str) -> str | None:
    """What a header or a label says that a quantity is. None unless all of its words are understood."""
    words = _words(text)
    plain = " ".join(word for word in words if word not in UNITS and word not in ("energy", "power"))
    for phrase, role in _PHRASES.items():
        plain = re.sub(phrase, role, plain)
    if re.search(r"\b(house|home|site) \d+$", plain):
        return None  # One of many, each with a column.
    meant = set(plain.split()) - _FILLER
    roles = [role for role, names in _ROLE_WORDS.items() if meant & set(names.split())]
    if not meant <= {word for names in _ROLE_WORDS.values() for word in names.split()}:
        return None
    sources = {"battery" if role == "charge" else role for role in roles} & {"battery", "solar", "home"}
    if len(sources) > 1 or (sources and "consumption" in roles and "home" not in roles):
        return None  # A flow between two parts of a site, such as solar to battery.
    if ("battery" in sources and {"import", "export"} & {*roles}) or {"net", "generation"} <= {*roles}:
        return None  # Its sign could be either way.
    return roles[0] if roles else "usage" if set(words) - _FILLER - meant else None


def channels_hinted(header: str) -> set[int]:
    """The channels, other than delivered, of which a header has any word."""
    words = set(_words(header))
    roles = {role for role, names in _ROLE_WORDS.items() if words & set(names.split())} - {"charge"}
    return {CHANNEL_OF_ROLE["solar" if role == "generation" else role] for role in roles} - {0}


def preference(header: str) -> int:
    """Lower for the column that holds a channel more plainly: energy before power, and import before net."""
    if squash(header) == "kwh":
        return -1
    unit, role = unit_in(header), role_of(header)
    by_role = {"import": 0, "net": 4}.get(role or "", 2)
    return 8 * (1 if unit is None else 2 * UNITS[unit][1]) + by_role + ("total" in header.lower())


def channel_of(label: str) -> int | None:
    """The channel that a cell of the channel column names."""
    role = role_of(label)
    return _SHORT_LABELS.get(squash(label)) if role in (None, "charge") else CHANNEL_OF_ROLE[str(role)]


def unit_in(header: str) -> str | None:
    return next((word for word in _words(header) if word in UNITS), None)


def value_columns(headers: Mapping[int, str]) -> dict[int, list[int]]:
    """For each channel, the columns that hold it most plainly."""
    found: dict[int, list[tuple[int, int]]] = {}
    for at, header in headers.items():
        if (channel := channel_of(header)) is not None and role_of(header):
            found.setdefault(channel, []).append((preference(header), at))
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
