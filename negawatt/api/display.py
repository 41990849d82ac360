"""Summaries and charts that show well in a notebook and at a prompt."""

from collections.abc import Sequence
from html import escape
from os import PathLike
from pathlib import Path

import polars as pl

from negawatt.reports.blocks import Spec


class Summary(str):
    """Text to print, which a notebook shows as a table."""

    _html: str

    @classmethod
    def of(cls, title: str, rows: pl.DataFrame, notes: Sequence[str] = ()) -> "Summary":
        """Floats are given three decimals. Text is aligned left, and numbers right."""
        lines = [rows.columns, *([_cell(value) for value in row] for row in rows.rows())]
        is_text = [kind == pl.String for kind in rows.dtypes]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        padded = (
            "  ".join((str.ljust if left else str.rjust)(cell, width) for cell, width, left in cells).rstrip()
            for cells in (zip(line, widths, is_text, strict=True) for line in lines)
        )
        summary = cls("\n".join([title, "", *padded, *([""] if notes else []), *notes]))

        def row(line: Sequence[str], tag: str) -> str:
            sides = ("left" if left else "right" for left in is_text)
            cells = zip(line, sides, strict=True)
            return (
                "<tr>" + "".join(f'<{tag} style="text-align:{side}">{escape(c)}</{tag}>' for c, side in cells) + "</tr>"
            )

        body = "".join(row(line, "td") for line in lines[1:])
        summary._html = (
            f"<p><b>{escape(title)}</b></p><table><thead>{row(lines[0], 'th')}</thead><tbody>{body}</tbody></table>"
            + "".join(f"<p>{escape(note)}</p>" for note in notes)
        )
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


class Chart:
    """A chart that a notebook shows as a picture. It is drawn on this machine.

    Attributes:
        spec: The Vega-Lite specification, with its data, which Altair's `Chart.from_dict` can take further.
    """

    def __init__(self, spec: Spec) -> None:
        self.spec = spec

    def save(self, path: str | PathLike[str]) -> None:
        """Writes the chart as PNG, SVG or PDF, by the ending of `path`."""
        import vl_convert

        match Path(path).suffix.lower():
            case ".png":
                content = vl_convert.vegalite_to_png(self.spec, scale=2, allowed_base_urls=[])
            case ".svg":
                content = vl_convert.vegalite_to_svg(self.spec, allowed_base_urls=[]).encode()
            case ".pdf":
                content = vl_convert.vegalite_to_pdf(self.spec, allowed_base_urls=[])
            case _:
                raise ValueError(f"{path} must end in .png, .svg or .pdf")
        Path(path).write_bytes(content)

    def _repr_png_(self) -> bytes:
        import vl_convert

        return vl_convert.vegalite_to_png(self.spec, allowed_base_urls=[])

    def __repr__(self) -> str:
        return f"<Chart {self.spec['title']!r}: save it with .save('chart.png')>"


def interval(low: str, high: str) -> pl.Expr:
    """Two columns as text, such as `0.280 to 0.310`."""
    return pl.struct(low, high).map_elements(
        lambda ends: None if None in ends.values() else " to ".join(map(_cell, ends.values())), pl.String
    )


def _cell(value: object) -> str:
    return "" if value is None else f"{value:,.3f}" if isinstance(value, float) else str(value)
