"""Works out which columns of a meter table hold its readings, whose they are, and in what unit."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import polars as pl

from negawatt.errors import InputError
from negawatt.intake.files import names_of_meter
from negawatt.intake.formats.sources import SourceTable
from negawatt.intake.meters.energy_columns import (
    CHANNELS_FIX,
    Value,
    channel_values,
    is_about_something_else,
    is_energy,
)
from negawatt.intake.meters.headers import (
    ROLE_OF_SETTING,
    UNIT_NAMES,
    UNITS,
    channels_hinted,
    ids_above_header,
    interval_columns,
    role_of,
    unit_in,
)
from negawatt.intake.meters.labels import UNIT_LABELS, has_whole_site_label
from negawatt.intake.meters.readings import CHANNELS
from negawatt.intake.quality.descriptions import some_of, used_as
from negawatt.intake.quality.issues import Issue
from negawatt.intake.tables.cells import as_ids, as_numbers, as_text
from negawatt.intake.tables.headers import header_words, squash
from negawatt.intake.tables.preamble import Preamble
from negawatt.intake.tables.rows import missing_columns
from negawatt.settings.meters import MeterSettings

_QUANTITIES = {"load", "power", "energy", "usage", "consumption", "electricity", "reading", "value", "demand", "total"}
_UNIT_SUFFIX = r"(?i)[\s_]*[\[(]?\b[km]?wh?\b[\])]?\s*$|_[km]?wh?$"
_PLAIN_ROLES = ("import", "export", "consumption", "usage")
# With no unit these may mean an interval, a record or a revision.
_ABBREVIATIONS = ("in", "out", "del", "dlv", "rec", "rcv", "rev", "fwd", "read", "sold", "used")
_MOST_COLUMNS_INSPECTED = 200
_FEWEST_TO_SHOW_A_RUNNING_TOTAL = 48


@dataclass
class ValueLayout:
    """The part of a `Layout` that concerns the readings themselves."""

    columns: dict[str, int]
    values: list[Value] = field(default_factory=list)
    length_s: int | None = None
    """Where a row is a day, with a column for each interval."""
    is_power: bool = False
    unit: str = ""
    meter_ids: list[str] = field(default_factory=list)
    aliases: dict[str, list[str]] = field(default_factory=dict)
    named_for_file: bool = False
    described: list[str] = field(default_factory=list)
    issues: list[Issue] = field(default_factory=list)


def find_values(
    table: SourceTable,
    columns: dict[str, int],
    named: Mapping[str, int],
    spare: Mapping[int, str],
    settings: MeterSettings,
    *,
    only_dates: bool,
    name_is_listed: bool,
) -> ValueLayout:
    """`columns` are those already understood, and `spare` the headers of the rest."""
    found, told = ValueLayout(columns), _told(named, spare, settings)
    ignored = {at for at, role in told.items() if role == "ignore"}
    spare = {at: header for at, header in spare.items() if at not in ignored}
    if only_dates and (day := interval_columns(spare)):
        ends, found.length_s = day
        found.values = [
            Value(at, end_s=end_s, rarely_filled=end_s > 24 * 3600 or end_s in list(ends.values())[:position])
            for position, (at, end_s) in enumerate(ends.items())
        ]
    else:
        found.values = _by_channel(table, columns, spare, told) or _unrecognized(table, found, spare, name_is_listed)
    if "meter_id" not in columns and found.values[0].meter_id is None:
        _name_the_meter(table, found, spare, name_is_listed)
    _set_units(table, found, settings)
    if "channel" in columns and has_whole_site_label(table.first_rows.to_series(columns["channel"]), settings.channels):
        found.issues.append(
            Issue(table.file, "consumption_beside_solar", 1, "read as delivered", table.headers[columns["channel"]])
        )
    found.described = _described(table, found.values)
    found.issues += _unused(table, found.values, spare) + _running_total(table, found.values[0])
    return found


def _told(named: Mapping[str, int], spare: Mapping[int, str], settings: MeterSettings) -> dict[int, str]:
    """The role that the settings give each column."""
    roles = {squash(header): ROLE_OF_SETTING[name] for header, name in settings.channels.items()}
    renamed = {named[name]: name for name in settings.columns if name in named and name in ("kwh", *CHANNELS)}
    told = {at: ROLE_OF_SETTING.get(name, "import") for at, name in renamed.items()}
    return told | {at: roles[squash(header)] for at, header in spare.items() if squash(header) in roles}


def _numbers(table: SourceTable, at: int) -> pl.Series | None:
    """A column's first cells as text, if nearly all are numbers."""
    cells = table.first_rows.to_series(at).head(200)
    if not (cells.dtype == pl.String or cells.dtype.is_numeric()):
        return None
    text = as_text(cells).drop_nulls().str.replace(r"^-?[$£€]", "")
    text = text.filter(text != table.headers[at].strip())
    words = as_numbers(text)[1] & as_numbers(text, ",")[1]
    return text.filter(~words) if 5 * words.sum() <= len(text) + 3 and not (len(text) and words.all()) else None


def _by_channel(
    table: SourceTable, columns: Mapping[str, int], spare: Mapping[int, str], told: Mapping[int, str]
) -> list[Value]:
    def holds_readings(at: int, header: str) -> bool:
        """A bare `solar` or `battery` may only say who has one."""
        if (role := role_of(header)) is None or is_about_something_else(header):
            return False
        if squash(header) in _ABBREVIATIONS:
            return False
        if unit_in(header) or role in _PLAIN_ROLES:
            return True
        numbers = _numbers(table, at)
        is_flag = numbers is None or (role in ("solar", "battery") and numbers.is_in(["0", "1"]).all())
        return not is_flag and role != "charge"

    headers = {at: header for at, header in spare.items() if at in told or holds_readings(at, header)}
    is_plain = (at in told or unit_in(each) or role_of(each) in _PLAIN_ROLES for at, each in headers.items())
    unknown = (each for at, each in spare.items() if at not in headers and not is_about_something_else(each))
    if "meter_id" not in columns and not any(is_plain) and any(unknown):
        return []  # `house` beside `garage` is a meter's name.
    values = channel_values(table.file, headers, told)
    if "channel" in columns:
        return [value for value in values if not value.only_positive][:1] or values[:1]
    # A column of kW beside readings in kWh is a rating or a peak, more often than a channel.
    kinds = [{UNITS[unit][1] for at, _ in value.terms if (unit := unit_in(spare[at]))} for value in values]
    return [
        value
        for value, kind in zip(values, kinds, strict=True)
        if not (kinds[0] == {False} and kind == {True} and value.column not in told)
    ]


def _unrecognized(
    table: SourceTable, found: ValueLayout, spare: Mapping[int, str], name_is_listed: bool
) -> list[Value]:
    """With no header that is known to hold readings: the one column that could, or else a column for each meter."""
    has_ids = "meter_id" in found.columns
    rest = {at: header for at, header in spare.items() if not is_about_something_else(header) or _is_id(header)}
    energy = [at for at, header in rest.items() if is_energy(header)]
    is_one_meter = has_ids or bool(ids_above_header(table.above_header))
    is_one_meter |= name_is_listed and not any(map(_is_id, rest.values()))
    if len(energy) == 1 and (is_one_meter or not any(map(_is_id, rest.values()))):
        return [_only_column(table, energy[0])]
    if energy and is_one_meter:
        cause = f"{some_of([rest[at].strip() for at in energy], 8)} all hold energy, and none is plainly the meter's"
        raise InputError(table.file, cause, CHANNELS_FIX)
    if has_ids or not rest or not _has_a_column_a_meter(table, found.columns, rest):
        raise missing_columns(table.file, ["kwh"], table.headers, "meters")
    if len(rest) == 1:
        ((at, header),) = rest.items()
        if is_one_meter or (header_words(header) & _QUANTITIES and not _is_id(header)):
            return [_only_column(table, at)]
        found.aliases[as_ids(pl.Series([header]))[0]] = names_of_meter(table.file, table.name)
    elif is_one_meter and not any(map(_is_id, rest.values())):
        cause = f"any of {some_of([each.strip() for each in rest.values()], 8)} could be its meter's readings"
        raise InputError(table.file, cause, CHANNELS_FIX)
    ids = as_ids(pl.Series(list(rest.values()))).to_list()
    for meter_id in ids:
        if (bare := re.sub(_UNIT_SUFFIX, "", meter_id)) != meter_id:
            found.aliases.setdefault(meter_id, []).insert(0, bare)
    return [Value(at, meter_id=meter_id) for at, meter_id in zip(rest, ids, strict=True)]


def _only_column(table: SourceTable, at: int) -> Value:
    """The one column of readings, whose header is partly understood, as `Rooftop PV (kWh)` is."""
    channels = channels_hinted(header := table.headers[at].strip())
    if len(channels) > 1 or CHANNELS.index("battery") in channels:
        raise InputError(table.file, f"it is not plain which way the energy in {header} flows", CHANNELS_FIX)
    return Value(at, max(channels, default=0))


def _is_id(header: str) -> bool:
    """Whether a header is a number or a code such as `SP-1001`, with or without a unit."""
    return bool(
        re.fullmatch(r"\S*\d\S*|(?i:meter|site|account|building) \S+", re.sub(_UNIT_SUFFIX, "", header.strip()))
    ) and not re.search(r"(?i)co2|\d ?min", header)


def _has_a_column_a_meter(table: SourceTable, columns: Mapping[str, int], spare: Mapping[int, str]) -> bool:
    """Whether each time comes about once, and the other columns hold numbers."""
    sample = table.first_rows
    times = sample.select(str(columns[name]) for name in ("date", "time") if name in columns)
    cells = pl.concat(sample.to_series(at).head(50).cast(pl.String) for at in list(spare)[:_MOST_COLUMNS_INSPECTED])
    words = cells.filter(as_numbers(cells)[1] & as_numbers(cells, ",")[1])
    return 3 * times.n_unique() >= times.height and 10 * len(words) <= len(cells)


def _name_the_meter(table: SourceTable, found: ValueLayout, spare: Mapping[int, str], name_is_listed: bool) -> None:
    """From above the header, or from the file's name, unless an unknown column could hold ids."""
    ids, used = ids_above_header(table.above_header), {at for value in found.values for at, _ in value.terms}
    for at, header in spare.items() if not (ids or name_is_listed) else ():
        if at in used or is_about_something_else(header) or is_energy(header) or role_of(header):
            continue
        if header_words(header) & {"time", "date", "datetime", "timestamp", "hour"}:
            continue
        numbers = _numbers(table, at)
        if numbers is None or (len(numbers) and not numbers.str.contains(r"[.,]\d").any()):
            raise missing_columns(table.file, ["meter_id"], table.headers, "meters")
    header = table.headers[found.values[0].column].strip()
    found.meter_ids = [*ids, *names_of_meter(table.file, table.name)]
    found.aliases[found.meter_ids[0]] = [*found.meter_ids[1:], header, re.sub(_UNIT_SUFFIX, "", header)]
    found.named_for_file = not ids


def _set_units(table: SourceTable, found: ValueLayout, settings: MeterSettings) -> None:
    """A unit column decides, or else a header, the row under it, the rows above it, or the setting.

    A plain `kwh` is only a name. A setting for this very file outranks everything but a column.
    """
    if "unit" in found.columns:
        labels = as_text(table.first_rows.to_series(found.columns["unit"])).drop_nulls().unique().to_list()
        if labels:
            units = {unit for label in labels if (unit := unit_in(label))}
            found.is_power = bool(units) and all(UNITS[unit][1] for unit in units)
            found.unit = " and ".join(sorted(UNIT_NAMES[unit] for unit in units if UNITS[unit][1] == found.is_power))
            return
        found.columns = {name: at for name, at in found.columns.items() if name != "unit"}
    preamble = Preamble(table.above_header)
    said = [
        *preamble.values(UNIT_LABELS),
        *(
            each
            for line in preamble.lines
            for each in re.findall(r"(?i)\b(?:values|readings|data|usage)(?: are)? in (\S+)", line)
        ),
    ]
    above = next(filter(None, map(unit_in, said)), None)

    def unit_of(value: Value, at: int) -> str:
        header = table.headers[at]
        if value.end_s:
            own = unit_in(header.rstrip("0123456789 ")) if settings.unit == "kWh" else None
        elif value.meter_id:
            own = unit_in(suffix[0]) if (suffix := re.search(_UNIT_SUFFIX, header)) and suffix.start() else None
            own = own if len(own or "") > 1 or "(" in header or "[" in header else None
        else:
            own = None if squash(header) == "kwh" else unit_in(header)
        stated = own or (None if value.end_s else unit_in(table.unit_under(header))) or above
        return settings.unit.lower() if settings.insists_on("unit") or not stated else stated

    names = {at: unit_of(value, at) for value in found.values for at, _ in value.terms}
    if len(kinds := {UNITS[name][1] for name in names.values()}) > 1:
        raise InputError(
            table.file, "some of its columns are in units of energy, and others of power", "Split the file."
        )
    found.is_power, found.unit = kinds.pop(), " and ".join(sorted({UNIT_NAMES[name] for name in names.values()}))
    found.values = [
        value._replace(
            factor=value.factor * UNITS[names[value.column]][0],
            plus=tuple((at, sign * UNITS[names[at]][0]) for at, sign in value.plus),
        )
        for value in found.values
    ]


def _described(table: SourceTable, values: list[Value]) -> list[str]:
    headers = [" ".join(header.split()) for header in table.headers]
    if values[0].end_s or values[0].meter_id:
        span = " to ".join(dict.fromkeys(headers[value.column] for value in (values[0], values[-1])))
        return [f"{span} as {'the intervals of a day' if values[0].end_s else 'one meter each'}"]
    described = []
    for value in values:
        terms = "".join(f" {'+' if factor > 0 else '-'} {headers[at]}" for at, factor in value.terms).removeprefix(
            " + "
        )
        described.append(used_as(terms + ", where positive," * value.only_positive, CHANNELS[value.channel]))
    return described


def _unused(table: SourceTable, values: list[Value], spare: Mapping[int, str]) -> list[Issue]:
    """Names every other column of numbers. One of energy is a problem, unless the columns used account for it."""
    used, issues = {at for value in values for at, _ in value.terms}, []
    channels = {CHANNELS[value.channel] for value in values}
    names: dict[str, list[str]] = {}
    for at in [at for at in spare if at not in used][:_MOST_COLUMNS_INSPECTED]:
        header, role = spare[at].strip(), role_of(spare[at])
        if (numbers := _numbers(table, at)) is not None and len(numbers):
            is_flag = not is_energy(header) and numbers.is_in(["0", "1"]).all()
            is_covered = "delivered" in channels and role in ("import", "net", "home", "consumption", "usage")
            is_covered |= "total" in header.lower() or (
                UNITS.get(unit_in(header) or "", (1, False))[1] and "demand" in header.lower()
            )
            is_lost = (
                is_energy(header)
                or (role and not is_about_something_else(header) and squash(header) not in _ABBREVIATIONS)
            ) and not (is_covered or is_flag)
            names.setdefault("unused_energy_column" if is_lost else "unused_column", []).append(header)
    issues += [Issue(table.file, kind, len(each), "not read", some_of(each, 20)) for kind, each in names.items()]
    if any(value.only_positive and value.plus for value in values):
        issues.append(Issue(table.file, "grid_energy_derived", 1, "worked out", _described(table, values)[0]))
    return issues


def _running_total(table: SourceTable, value: Value) -> list[Issue]:
    """Reports a column that only climbs, as the register on a meter's face does."""
    cells = table.first_rows.to_series(value.column).head(_FEWEST_TO_SHOW_A_RUNNING_TOTAL)
    if value.end_s or len(cells) < _FEWEST_TO_SHOW_A_RUNNING_TOTAL or cells.dtype.is_nested():
        return []
    kwh = cells.cast(pl.String).str.replace(r"^(\d+),(\d+)$", "${1}.${2}").cast(pl.Float64, strict=False).to_numpy()
    steps = kwh[1:] - kwh[:-1]
    is_one_way = ((steps >= 0).all() or (steps <= 0).all()) and 2 * (steps != 0).sum() > len(steps)
    if is_one_way and kwh.min() > 100 * abs(steps).mean():
        return [Issue(table.file, "likely_running_total", 1, "kept", table.headers[value.column].strip())]
    return []
