"""Puts large tables of numbers into a finished workbook.

XlsxWriter makes a Python object of every cell, which would take most of a minute for a full-size forecast. Rows of
plain numbers are simple enough for Polars to write as XML directly.
"""

import re
import zipfile
from collections.abc import Mapping
from io import BytesIO
from pathlib import Path

import polars as pl
from xlsxwriter.utility import xl_rowcol_to_cell

_CELLS_A_WRITE = 1_000_000
_END = b"</sheetData>"


def write_with_data(workbook: BytesIO, sheets: Mapping[int, pl.DataFrame], path: Path) -> None:
    """Copies a workbook to a file, adding rows under the header of some sheets, which are numbered from 1."""
    frames = {f"xl/worksheets/sheet{number}.xml": rows for number, rows in sheets.items()}
    with zipfile.ZipFile(workbook) as source, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as copy:
        for name in source.namelist():
            with copy.open(name, "w") as part:  # Parts written this way carry no time.
                if (rows := frames.get(name)) is None:
                    part.write(source.read(name))
                    continue
                head, tail = source.read(name).split(_END)
                extent = f'<dimension ref="A1:{xl_rowcol_to_cell(rows.height, rows.width - 1)}"/>'
                part.write(re.sub(rb"<dimension [^>]*>", extent.encode(), head))
                step = max(_CELLS_A_WRITE // rows.width, 1)
                for first in range(0, rows.height, step):
                    part.write(_xml(rows.slice(first, step), first + 2))
                part.write(_END + tail)


def _xml(rows: pl.DataFrame, first_row: int) -> bytes:
    number = pl.all().cast(pl.Float64)
    text = BytesIO()
    rows.select(pl.when(number.is_finite()).then(number).name.keep()).write_csv(
        text, include_header=False, null_value="?"
    )
    cells = text.getvalue().replace(b",", b"</v></c><c><v>").splitlines()
    xml = b"".join(b'<row r="%d"><c><v>%s</v></c></row>' % each for each in enumerate(cells, first_row))
    return xml.replace(b"<c><v>?</v></c>", b"<c/>")
