"""Reads `study.toml`."""

import copy
import difflib
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from negawatt.errors import InputError
from negawatt.intake.files import SETTINGS_FILE
from negawatt.intake.formats.text_encodings import decode
from negawatt.intake.quality.issues import raise_all
from negawatt.settings import Settings
from negawatt.settings.template import section_in, sections


def read_settings(path: Path) -> Settings:
    settings, errors = try_settings(path)
    raise_all(errors)
    assert settings is not None
    return settings


def try_settings(path: Path) -> tuple[Settings | None, list[InputError]]:
    """Every problem in the file, and the settings without the faulty ones, if those are enough to read the data."""
    text = decode(path.read_bytes()).replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ").rstrip("\x1a")
    try:
        values = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        curly = any(mark in text for mark in "\u201c\u201d\u2018\u2019")
        fix = 'Use straight quotes ("), not curly ones.' if curly else "Correct that line; text needs quotes."
        return None, [InputError(SETTINGS_FILE, f"it is not valid TOML ({error})", fix)]
    try:
        return Settings.model_validate(values), []
    except ValidationError as error:
        problems = error.errors()
    try:
        return Settings.model_validate(_without(values, problems)), explain_all(problems)
    except ValidationError:
        return None, explain_all(problems)


def _without(values: dict[str, Any], problems: Sequence[ErrorDetails]) -> dict[str, Any]:
    values = copy.deepcopy(values)
    for problem in problems:
        section, key, *_ = (*problem["loc"], None, None)
        if key is None:
            values.pop(str(section), None)
        elif isinstance(values.get(str(section)), dict):
            values[str(section)].pop(key, None)
    return values


def explain_all(problems: Sequence[ErrorDetails]) -> list[InputError]:
    """One error a setting. A misspelt key also shows up as a missing one, and the misspelling is the cause."""
    by_key: dict[tuple[int | str, ...], InputError] = {}
    order = {"extra_forbidden": 0, "value_error": 1}
    for problem in sorted(problems, key=lambda found: order.get(found["type"], 2)):
        location = problem["loc"]
        if problem["type"] == "extra_forbidden":
            by_key[*location[:-1], _nearest(location)] = _explain(problem)
        elif location not in by_key and not (len(location) > 2 and any(key[:2] == location[:2] for key in by_key)):
            by_key[location] = _explain(problem)
    return list(by_key.values())


def _explain(problem: ErrorDetails) -> InputError:
    key = ".".join(str(part) for part in problem["loc"] if str(part).isidentifier())
    if problem["type"] == "extra_forbidden":
        name = str(problem["loc"][-1])
        homes = [section for section, model, _ in sections() if name in model.model_fields]
        fix = f"Did you mean {_nearest(problem['loc'])}?" + (f" Or put it under [{homes[0]}]." if homes else "")
        return InputError(SETTINGS_FILE, f"{'.'.join(map(str, problem['loc']))} is not a setting", fix)
    if problem["type"] == "missing":
        return InputError(SETTINGS_FILE, f"{key} is missing", "Add it.")
    cause = problem["msg"].removeprefix("Value error, ")
    return InputError(SETTINGS_FILE, f"{key} cannot be {problem['input']!r}", f"{cause[:1].upper()}{cause[1:]}.")


def _nearest(location: Sequence[int | str]) -> str:
    section: type[BaseModel] = Settings
    for name in map(str, location[:-1]):
        if name in section.model_fields:
            section = section_in(section.model_fields[name].annotation) or section
    return difflib.get_close_matches(str(location[-1]).lower(), list(section.model_fields), n=1, cutoff=0)[0]
