"""Spreadsheet formulas that carry their own results, so that a workbook shows numbers before it is recalculated."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

NOT_AVAILABLE = "n/a"


@dataclass(frozen=True)
class Number:
    """A formula and its value. A gap is NaN here, and text in the sheet, where arithmetic on it is an error."""

    formula: str
    value: float

    def __add__(self, other: "Number") -> "Number":
        return Number(f"({self.formula}+{other.formula})", self.value + other.value)

    def __sub__(self, other: "Number") -> "Number":
        return Number(f"({self.formula}-{other.formula})", self.value - other.value)

    def __mul__(self, other: "Number") -> "Number":
        return Number(f"({self.formula}*{other.formula})", self.value * other.value)

    def __truediv__(self, other: "Number") -> "Number":
        return Number(f"({self.formula}/{other.formula})", self.value / other.value if other.value else math.nan)

    def guarded(self) -> "Text":
        """What a cell holds."""
        shown = NOT_AVAILABLE if math.isnan(self.value) else self.value
        return Text(f'IFERROR(1*{self.formula},"{NOT_AVAILABLE}")', shown)


@dataclass(frozen=True)
class Text:
    """A formula whose result may be text."""

    formula: str
    value: str | float


def constant(value: float) -> Number:
    return Number(f"({value!r})".upper(), value)


def words(text: str) -> Text:
    """For the product's own words. Users' text goes in cells, never in formulas."""
    return Text(f'"{text}"', text)


def total(terms: Sequence[Number]) -> Number:
    """A sum that is a gap if any term is, which SUM is not."""
    return Number(f"({'+'.join(term.formula for term in terms)})", sum(term.value for term in terms))


def mean_where(terms: Sequence[Number], chosen: Sequence[Number]) -> Number:
    """The mean of the terms whose partner is 1. Each list is a run of cells in a column."""
    values, marks = _run(terms), _run(chosen)
    kept = [term.value for term, mark in zip(terms, chosen, strict=True) if mark.value == 1]
    formula = f"IF(SUMPRODUCT(({marks}=1)*ISTEXT({values}))=0,SUMIF({marks},1,{values})/SUM({marks}),NA())"
    return Number(formula, sum(kept) / len(kept) if kept else math.nan)


def degree_hours(temps: Sequence[Number], base_f: int) -> Number:
    """Degrees above a base, added up over a run of cells in a column."""
    cells, above = _run(temps), sum(max(temp.value - base_f, 0) for temp in temps)
    return Number(f"SUMPRODUCT(({cells}>{base_f})*({cells}-{base_f}))", above)


def _run(cells: Sequence[Number]) -> str:
    return f"{cells[0].formula}:{cells[-1].formula.rpartition('!')[2]}"
