"""Tells which encoding text is in."""

import codecs

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
WINDOWS_FALLBACK = "negawatt.cp1252"
"""An error handler for UTF-8. It reads wholly Windows text, and also a UTF-8 file with some pasted in."""


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252"), error.end


codecs.register_error(WINDOWS_FALLBACK, _as_windows_text)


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
        return data.decode(unicode_encoding(data[:400]) or "utf-8-sig", WINDOWS_FALLBACK)
    except UnicodeError:
        return data.decode("latin-1")
