"""Limits on input files, far above real use. Past one, a file is refused before it can exhaust the machine."""

LINE_BYTES = 1 << 20
COLUMNS = 20_000
ROWS_ABOVE_HEADER = 100
XML_DEPTH = 64
SHEET_CELLS = 100_000_000
ARCHIVE_MEMBERS = 100_000
ARCHIVE_DEPTH = 2
EXPANSION_RATIO = 200
"""How many times its own size a compressed file may expand to, once it is past `EXPANSION_FREE_BYTES`."""
EXPANSION_FREE_BYTES = 64 << 20
