"""Tells which encoding text is in."""

import codecs

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
WINDOWS_CODE_PAGE = "cp1252"


def unicode_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, if the start of a file shows it."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if len(head) > 3 and head[start::2].count(0) > 0.4 * len(head) and not head[1 - start :: 2].count(0):
            return encoding
    return None


def decode(data: bytes) -> str:
    """A small file's text, as any editor may have saved it."""
    try:
        return data.decode(unicode_encoding(data[:400]) or "utf-8-sig")
    except UnicodeError:
        return data.decode(WINDOWS_CODE_PAGE, "replace")
