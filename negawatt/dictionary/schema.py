"""How a table is described, and the columns that many tables share."""

from collections.abc import Sequence
from dataclasses import dataclass

ALL = "All"
UNKNOWN = "Unknown"
AVERAGE = "Average"
PERCENTILE_LEVELS = (5, 10, 30, 50, 70, 90, 95)


@dataclass(frozen=True)
class Column:
    name: str
    sql_type: str
    description: str


@dataclass(frozen=True)
class Table:
    """A published table. Its first `key_columns` entries identify a row and give the sort order."""

    name: str
    description: str
    columns: tuple[Column, ...]
    key_columns: int

    def columns_for(self, segments: Sequence[str]) -> list[Column]:
        """The columns, with one for each of a study's segments."""
        return _with_segments(self.columns, segments)

    def key_for(self, segments: Sequence[str]) -> list[str]:
        """The names of the columns that identify a row."""
        return [column.name for column in _with_segments(self.columns[: self.key_columns], segments)]


def table(name: str, description: str, key: Sequence[Column], values: Sequence[Column]) -> Table:
    """A table with one row for each combination of the `key` columns."""
    return Table(name, description, (*key, *values), len(key))


def _with_segments(columns: Sequence[Column], segments: Sequence[str]) -> list[Column]:
    named = [Column(name, SEGMENTS.sql_type, SEGMENTS.description) for name in segments]
    return [each for column in columns for each in (named if column == SEGMENTS else [column])]


PROGRAM_YEAR = Column("program_year", "INTEGER", "The program year, named for the calendar year it ends in.")
LCA = Column("lca", "VARCHAR", "Local capacity area. `All` is the whole program.")
SEGMENTS = Column("(segments)", "VARCHAR", "A segment's value, `Unknown` where blank, or `All`.")
GROUP = (PROGRAM_YEAR, LCA, SEGMENTS)
METER_ID = Column("meter_id", "VARCHAR", "The meter's id, as text.")
DATE = Column("date", "DATE", "A date on the program's clock.")
EVENT = Column("event", "VARCHAR", "The event's ISO date, or `Average`.")
HOUR_ENDING = Column("hour_ending", "INTEGER", "Clock hour, 1 to 24. Hour ending 18 is 5 to 6 pm.")
CUSTOMERS = Column("customers", "DOUBLE", "Customers represented: the sum of their weights.")
METHOD = Column("method", "VARCHAR", "The method that gave the estimate.")
TEMP_F = Column("temp_f", "DOUBLE", "Temperature in degrees F, weighted by customers.")
OBSERVED_KW = Column("observed_kw", "DOUBLE", "Metered load, kW a customer.")
REFERENCE_KW = Column("reference_kw", "DOUBLE", "Load with no event, kW a customer.")
IMPACT_KW = Column("impact_kw", "DOUBLE", "Reference minus observed load, kW a customer. Positive is a reduction.")
SE_KW = Column("se_kw", "DOUBLE", "Standard error of `impact_kw`.")
PERCENTILES = tuple(
    Column(f"p{level:02}", "DOUBLE", f"The {level}th percentile of `impact_kw`.") for level in PERCENTILE_LEVELS
)
REFERENCE_MW = Column("reference_mw", "DOUBLE", "Reference load of all the customers, MW.")
IMPACT_MW = Column("impact_mw", "DOUBLE", "Impact of all the customers, MW.")
