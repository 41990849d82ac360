"""Describes the settings from their definitions, for a new `study.toml` and for the manual."""

import json
import textwrap
from collections.abc import Iterator
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from negawatt.settings import Settings


def section_in(annotation: Any) -> type[BaseModel] | None:
    """The section that a field holds, looking inside `| None`, lists and tables."""
    if get_origin(annotation) is None and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(section_in, get_args(annotation))), None)


def sections() -> Iterator[tuple[str, type[BaseModel], bool]]:
    """Each section's name and definition, and whether its mere presence turns something on."""
    for name, field in Settings.model_fields.items():
        if section := section_in(field.annotation):
            yield name, section, field.default is None


def choices(field: FieldInfo) -> list[Any]:
    """The values that a setting is limited to, if it is."""
    options = (field.annotation, *get_args(field.annotation))
    return [value for option in options if get_origin(option) is Literal for value in get_args(option)]


def default_of(field: FieldInfo) -> Any:
    return None if field.is_required() else field.get_default(call_default_factory=True)


def as_toml(value: object) -> str:
    plain = to_jsonable_python(value)
    if isinstance(plain, dict):
        pairs = (f"{json.dumps(key)} = {as_toml(each)}" for key, each in plain.items() if each is not None)
        return f"{{{', '.join(pairs)}}}"
    if isinstance(plain, list):
        return f"[{', '.join(map(as_toml, plain))}]"
    return json.dumps(plain, ensure_ascii=False)


def commented_settings(program_name: str) -> str:
    """A `study.toml` with the two required settings, and every other commented out at its default."""
    required = {"name": program_name or "My program", "timezone": "America/Los_Angeles"}
    lines = ["# Only name and timezone are required. To change another setting, remove the # before it."]
    for name, section, optional in sections():
        lines += ["", "", f"{'# ' * optional}[{name}]"]
        for key, field in section.model_fields.items():
            options = f" One of: {', '.join(map(str, choices(field)))}." if choices(field) else ""
            lines += [
                "",
                *textwrap.wrap(f"{field.description}{options}", 100, initial_indent="## ", subsequent_indent="## "),
            ]
            if field.is_required() and key in required and not optional:
                lines.append(f"{key} = {as_toml(required[key])}")
            else:
                default = default_of(field)
                lines.append(f"# {key} ={'' if default is None else ' ' + as_toml(default)}")
    return "\n".join(lines) + "\n"
