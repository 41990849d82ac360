"""Which inputs a study has, and what its files and columns are called."""

from collections.abc import Sequence

from negawatt.errors import InputError
from negawatt.intake.files import SETTINGS_FILE
from negawatt.intake.tables.headers import find_column
from negawatt.workflows.context import Context


def has_input(context: Context, name: str) -> bool:
    """Whether the study has an optional input, such as `system_load`."""
    return not context.input("named_files", input=name).is_empty()


def named_columns(context: Context, columns: Sequence[str], setting: str, names: Sequence[str]) -> list[str]:
    """The customer columns that a setting names, spelled as tables spell them."""
    found = []
    for name in names:
        if (column := find_column(name, columns)) is None:
            cause = f"{setting} names {name!r}, which {input_file(context, 'customers')} lacks"
            raise InputError(SETTINGS_FILE, cause, "Correct it, or add the column.")
        found.append(column)
    return found


def input_file(context: Context, name: str) -> str:
    """The file that an input came from, for messages."""
    return next(iter(context.input("named_files", input=name)["file"]), f"data/{name}.csv")
