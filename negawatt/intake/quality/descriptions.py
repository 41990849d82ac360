"""How each table of the inputs was read, for a person to confirm."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

_MOST_COLUMNS_NAMED = 12


@dataclass(frozen=True)
class Description:
    """One table, or all those that were read alike."""

    files: list[str]
    columns: list[str]
    """Each column used, as `Read Value as delivered`."""
    unused: list[str] = field(default_factory=list)
    unit: str = ""
    times: str = ""
    """Their zone, and which end of an interval they mark."""
    interval_minutes: list[int] = field(default_factory=list)
    first: str = ""
    last: str = ""
    """On the program's clock, as `2019-07-25 14:00`. For meters, the start of an interval."""
    rows: int = 0
    """For meters, the readings that could be used."""
    total_kwh: dict[str, float] = field(default_factory=dict)
    """By channel."""

    def including(self, other: "Description") -> "Description":
        """This one, with the span and totals of another added."""
        channels = dict.fromkeys([*self.total_kwh, *other.total_kwh])
        return replace(
            self,
            files=list(dict.fromkeys([*self.files, *other.files])),
            interval_minutes=sorted({*self.interval_minutes, *other.interval_minutes}),
            first=min(filter(None, (self.first, other.first)), default=""),
            last=max(self.last, other.last),
            rows=self.rows + other.rows,
            total_kwh={name: round(self.total_kwh.get(name, 0) + other.total_kwh.get(name, 0), 6) for name in channels},
        )

    def facts(self) -> list[tuple[str, str]]:
        """Labelled lines to print."""
        totals = ", ".join(f"{kwh:,.3f} kWh {channel}" for channel, kwh in self.total_kwh.items())
        minutes = ", ".join(map(str, self.interval_minutes))
        facts = {
            "Columns": some_of(self.columns, _MOST_COLUMNS_NAMED),
            "Not used": some_of(self.unused, _MOST_COLUMNS_NAMED),
            "Unit": self.unit,
            "Interval": minutes and f"{minutes} minutes",
            "Times": self.times,
            "Span": self.first and f"{self.first} to {self.last}",
            "Total": f"{self.rows:,} readings; {totals}" if totals else f"{self.rows:,} row{'s' * (self.rows != 1)}",
        }
        return [(label, text) for label, text in facts.items() if text]


def used_as(header: str, meaning: str) -> str:
    header = " ".join(header.split())
    return header if header.lower().startswith(f"{meaning} (") or header == meaning else f"{header} as {meaning}"


def by_kind(descriptions: Iterable[Description]) -> list[Description]:
    """One description for all the tables of an input that were read in the same way."""
    kinds: dict[tuple[object, ...], Description] = {}
    for each in descriptions:
        kind = (each.files[0].split("/")[:2], each.columns, each.unused, each.unit, each.times)
        key = tuple(map(str, kind))
        kinds[key] = kinds[key].including(each) if key in kinds else each
    return list(kinds.values())


def some_of(names: list[str], most: int) -> str:
    """A list in words, cut short if it is long."""
    return ", ".join(names) if len(names) <= most else f"{', '.join(names[:most])} and {len(names) - most:,} more"
