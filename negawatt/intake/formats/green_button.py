"""Reads Green Button (NAESB ESPI) XML as a table of readings."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from xml.etree.ElementTree import Element, ParseError

import polars as pl
from defusedxml import DefusedXmlException, ElementTree

from negawatt.errors import InputError
from negawatt.intake.formats import limits
from negawatt.intake.formats.archives import Member
from negawatt.intake.formats.format import MeterFormat
from negawatt.intake.formats.sources import is_xml
from negawatt.intake.quality.issues import damaged

_WATT_HOURS, _WATTS = "72", "38"
_CHANNELS = {"0": "delivered", "1": "delivered", "4": "delivered", "19": "received"}
_NET = "4"
_MILLISECONDS = 1e11
"""A start above this counts milliseconds, though the standard says seconds."""
_ELECTRICITY = ("0", "1", "2")
# The other kinds of accumulation are running totals of a register.
_PER_INTERVAL = ("0", "4", "6", "12")
# Some utilities leave out the ReadingType, and name the unit inside each block. Each is a code and a power of ten.
_NAMED_UNITS = {"wh": ("72", 0), "kwh": ("72", 3), "mwh": ("72", 6), "w": ("38", 0), "kw": ("38", 3), "72": ("72", 0)}
_SCHEMA = {
    "meter_id": pl.String,
    "channel": pl.String,
    "unit": pl.String,
    "start": pl.Int64,
    "duration_s": pl.Int64,
    "kwh": pl.Float64,
}


@dataclass
class _Entry:
    kind: str = ""
    names: list[str] = field(default_factory=list)
    links: dict[str, list[str]] = field(default_factory=dict)
    fields: dict[str, str] = field(default_factory=dict)
    readings: pl.DataFrame | None = None
    stated: dict[str, str] = field(default_factory=dict)
    """What a block says in its own `interval`."""

    @property
    def address(self) -> str:
        return next(iter(self.links.get("self", [])), "")


def read_green_button(member: Member) -> tuple[pl.DataFrame, dict[str, list[str]]]:
    """Readings in the long layout, and the other names by which each meter may be known."""
    try:
        entries = list(_entries(member))
    except DefusedXmlException:
        cause = "it declares XML entities, which Green Button files do not, and they are never expanded"
        raise InputError(member.file, cause, "Download it again from the utility.") from None
    except (ParseError, ValueError, LookupError, pl.exceptions.InvalidOperationError) as error:
        raise damaged(member.file, error) from None
    points, meter_readings, types = (
        [each for each in entries if each.kind == kind] for kind in ("UsagePoint", "MeterReading", "ReadingType")
    )
    if not points and not any(entry.kind == "IntervalBlock" for entry in entries):
        raise InputError(member.file, "it is XML, but has no Green Button usage", "Remove it, or save it as CSV.")
    by_point: dict[str, list[tuple[pl.DataFrame, dict[str, str], bool]]] = {}
    names = {}
    for block in (entry for entry in entries if entry.readings is not None):
        meter_reading = _parent(block, meter_readings)
        point = _parent(meter_reading or block, points) or (_Entry() if not points else None)
        related = meter_reading.links.get("related", []) if meter_reading else []
        about = next((each for each in types if each.address in related), types[0] if len(types) == 1 else None)
        about = _stated_type(block.stated) or about
        if point is None or about is None or block.readings is None:
            cause = f"it does not say which {'usage point' if about else 'unit'} some readings have"
            raise InputError(member.file, cause, "Download the same readings as CSV, if the utility offers it.")
        meter_id, *names[meter_id] = [*filter(None, [block.stated.get("servicePointId")]), *_names(point, member)]
        is_electric = point.fields.get("kind", "0") == "0" and about.fields.get("commodity", "0") in _ELECTRICITY
        by_point.setdefault(meter_id, []).append((block.readings, about.fields, is_electric))
    electric = [meter_id for meter_id, blocks in by_point.items() if any(block[2] for block in blocks)]
    if len(electric) == 1:
        names[electric[0]].insert(0, member.stem)
    frames = [frame for meter_id, blocks in by_point.items() for frame in _frames(member, meter_id, blocks)]
    rows = pl.concat([pl.DataFrame(schema=_SCHEMA), *frames])
    if not rows["duration_s"].sum():
        rows = rows.drop("duration_s")  # The steps between the readings will show it.
    return rows.with_columns(pl.from_epoch("start", "s").dt.replace_time_zone("UTC")), {
        name: names[name] for name in electric
    }


def _stated_type(stated: dict[str, str]) -> _Entry | None:
    """The ReadingType that a block's own words amount to."""
    if not (unit := stated.get("unitOfMeasure", "")):
        return None
    code, power = _NAMED_UNITS.get(unit.lower(), (unit, 0))
    is_electric = stated.get("serviceType", "electric").lower().startswith("elec")
    fields = {"uom": code, "powerOfTenMultiplier": str(power), "intervalLength": stated.get("secondsPerInterval", "")}
    return _Entry(fields=fields | {"commodity": "1" if is_electric else "other"})


def _frames(
    member: Member, meter_id: str, blocks: list[tuple[pl.DataFrame, dict[str, str], bool]]
) -> Iterator[pl.DataFrame]:
    """A usage point's readings. Demand yields to energy, and net to delivered, where it has both."""
    kinds = {(about.get("uom"), about.get("flowDirection", "1")) for _, about, _ in blocks}
    for readings, about, is_electric in blocks:
        unit, flow = about.get("uom"), about.get("flowDirection", "1")
        redundant = (unit == _WATTS and (_WATT_HOURS, flow) in kinds) or (flow == _NET and (unit, "1") in kinds)
        usable = is_electric and unit in (_WATT_HOURS, _WATTS) and flow in _CHANNELS and not redundant
        usable &= about.get("accumulationBehaviour", "4") in _PER_INTERVAL
        try:
            power, default_s = int(about.get("powerOfTenMultiplier") or 0) - 3, int(about.get("intervalLength") or 0)
            kilo = pl.col("value") * 10.0**power if power >= 0 else pl.col("value") / 10.0**-power
        except (ValueError, OverflowError) as error:
            raise damaged(member.file, error) from None
        duration_s = pl.col("duration").fill_null(default_s)
        yield readings.select(
            meter_id=pl.lit(meter_id),
            channel=pl.lit(_CHANNELS.get(flow, "delivered")),
            unit=pl.lit("kWh" if usable else f"unit {unit}, flow {flow}" if is_electric else "gas or water"),
            start="start",
            duration_s=duration_s,
            kwh=(kilo * duration_s.replace(0, None) / 3600 if unit == _WATTS else kilo).round(12),
        )


def _names(point: _Entry, member: Member) -> list[str]:
    """Usage points are often numbered from 1 for each customer, so the first name includes the customer's number."""
    steps = point.address.rstrip("/").split("/")
    own = steps[-1:] if point.address else []
    with_customer = [f"{steps[-3]}-{steps[-1]}"] if len(steps) > 3 and steps[-2] == "UsagePoint" else []
    return [*with_customer, *own, *point.names[:1], member.stem][:1] + own + point.names


def _parent(child: _Entry, candidates: list[_Entry]) -> _Entry | None:
    ups = child.links.get("up", [])
    for each in candidates:
        if set(ups) & set(each.links.get("related", [])):
            return each
    below = (each for each in candidates if each.address and child.address.startswith(each.address.rstrip("/") + "/"))
    return next(below, candidates[0] if len(candidates) == 1 else None)


def _name(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _entries(member: Member) -> Iterator[_Entry]:
    """Streams the entries, keeping only numbers and links."""
    entry, path, ident = _Entry(), list[str](), ""
    reading: dict[str, str] = {}
    rows: list[tuple[str | None, ...]] = []
    with member.path.open("rb") as handle:
        handle.seek(len(head := handle.read(400)) - len(head.lstrip()))
        for event, element in ElementTree.iterparse(handle, ("start", "end")):
            name = _name(element)
            if event == "start":
                path.append(name)
                if len(path) > limits.XML_DEPTH:
                    cause = f"its XML is nested deeper than the limit of {limits.XML_DEPTH}"
                    raise InputError(member.file, cause, "Download it again from the utility.")
                if name == "entry":
                    entry, rows, ident = _Entry(), [], ""
                continue
            path.pop()
            text, parent = (element.text or "").strip(), path[-1] if path else ""
            if name == "IntervalReading":
                rows.append(tuple(reading.get(key) or None for key in ("start", "duration", "value")))
                reading = {}
            elif parent in ("IntervalReading", "timePeriod"):
                reading[name] = text
            elif parent == "interval":
                entry.stated[name] = text
            elif name == "IntervalBlock" and rows and ("unitOfMeasure" in entry.stated or "entry" not in path):
                # Such a block stands alone, and the next may be another meter's.
                yield replace(entry, kind=name, readings=_readings(rows))
                entry.stated, rows = {}, []
            elif parent in ("ReadingType", "ServiceCategory"):
                entry.fields[name] = text
            elif parent == "content":
                entry.kind = name
            elif parent == "entry" and name == "link":
                entry.links.setdefault(element.get("rel", ""), []).append(element.get("href", "").strip())
            elif parent == "entry" and name == "id":
                ident = text.removeprefix("urn:uuid:")
            elif parent == "entry" and name == "title" and text:
                entry.names.append(text)
            elif name == "entry":
                entry.names.insert(0, ident or member.stem)
                if rows:
                    entry.readings = _readings(rows)
                yield entry
            element.clear()


def _readings(rows: list[tuple[str | None, ...]]) -> pl.DataFrame:
    cells = pl.DataFrame(rows, dict.fromkeys(("start", "duration", "value"), pl.String), orient="row").cast(pl.Float64)
    start = pl.col("start")
    return cells.with_columns(pl.when(start > _MILLISECONDS).then(start / 1000).otherwise(start)).cast(
        {"start": pl.Int64, "duration": pl.Int64}
    )


FORMAT = MeterFormat(is_xml, read_green_button, "Green Button")
