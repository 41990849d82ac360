"""Turns a function's keywords into the settings of `study.toml`."""

import difflib
from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import ValidationError

from negawatt.errors import InputError
from negawatt.intake.quality.issues import raise_all
from negawatt.intake.settings_file import explain_all
from negawatt.settings import Settings
from negawatt.settings.template import sections

ARGUMENTS = "the arguments"
"""What errors name in place of `study.toml`."""


def settings_from(keywords: Mapping[str, Any], order: Sequence[str], given: Mapping[str, Any]) -> Settings:
    """Adds keywords to the `given` sections. Each goes to the first section in `order` that has such a setting.

    A keyword named for a section gives several of its settings, as in `meters={"timezone": "UTC"}`.
    """
    fields = {name: model.model_fields for name, model, _ in sections() if name in order}
    values = {name: dict(section) for name, section in given.items()}
    for name, value in keywords.items():
        if name in order and isinstance(value, Mapping):
            values.setdefault(name, {}).update(value)
        elif home := next((section for section in order if name in fields[section]), None):
            values.setdefault(home, {})[name] = value
        else:
            known = [each for section in order for each in fields[section]]
            nearest = difflib.get_close_matches(name, known, n=1, cutoff=0)[0]
            raise InputError(ARGUMENTS, f"{name} is not a setting", f"Did you mean {nearest}?")
    try:
        return Settings.model_validate(values)
    except ValidationError as error:
        problems = explain_all(error.errors())
    raise_all([InputError(ARGUMENTS, each.cause, each.fix) for each in problems])
    raise AssertionError("a failed validation has a cause")
