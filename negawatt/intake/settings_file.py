"""Reads `study.toml`."""

import difflib
import tomllib
from collections.abc import Sequence
from pathlib import Path

from pydantic import BaseModel, ValidationError

from negawatt.errors import InputError
from negawatt.intake.files import SETTINGS_FILE
from negawatt.settings import Settings
from negawatt.settings.template import section_in


def read_settings(path: Path) -> Settings:
    try:
        return Settings.model_validate(tomllib.loads(path.read_text(encoding="utf-8-sig")))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(SETTINGS_FILE, f"it is not valid TOML ({error})", "Correct that line.") from None
    except ValidationError as error:
        raise _explain(error) from None


def _explain(error: ValidationError) -> InputError:
    problems = error.errors()
    # A misspelt key also shows up as a missing one, and the misspelling is the cause.
    problem = next((found for found in problems if found["type"] == "extra_forbidden"), None)
    problem = problem or next((found for found in problems if found["type"] == "value_error"), problems[0])
    path = [str(part) for part in problem["loc"] if str(part).isidentifier()]
    key = ".".join(path)
    if problem["type"] == "extra_forbidden":
        known = _keys_beside(problem["loc"][:-1])
        name = str(problem["loc"][-1])
        nearest = difflib.get_close_matches(name, known, n=1, cutoff=0)
        return InputError(SETTINGS_FILE, f"{key or name} is not a setting", f"Did you mean {nearest[0]}?")
    if problem["type"] == "missing":
        return InputError(SETTINGS_FILE, f"{key} is missing", "Add it.")
    cause = problem["msg"].removeprefix("Value error, ")
    return InputError(SETTINGS_FILE, f"{key} cannot be {problem['input']!r}", f"{cause[:1].upper()}{cause[1:]}.")


def _keys_beside(parents: Sequence[int | str]) -> list[str]:
    section: type[BaseModel] = Settings
    for name in map(str, parents):
        if name in section.model_fields:
            section = section_in(section.model_fields[name].annotation) or section
    return list(section.model_fields)
