"""Writes the pages that are made from the code: `make docs`."""

from collections.abc import Iterable, Iterator
from enum import Enum
from pathlib import Path
from typing import Any

import typer
from pydantic import BaseModel

from negawatt.assets.registry import all_stages
from negawatt.dictionary import result_tables
from negawatt.intake.quality import messages
from negawatt.intake.quality.issues import Issue
from negawatt.pipelines.cli import build_app
from negawatt.resources.incremental.stage import Stage
from negawatt.settings.template import as_toml, choices, default_of, section_in, sections

_NOTE = "This page is made from the code by `make docs`."
_GROUPS = ["inputs", "ex_post", "customer_regression", "ex_ante", "settlement", "everyday", "planning", "publish"]
_GRAINS = {"study": "One", "year": "Year", "lca": "Year and LCA"}


def _table(*rows: tuple[str, ...]) -> str:
    lines = [rows[0], ("---",) * len(rows[0]), *rows[1:]]
    return "\n".join("| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |" for line in lines)


def _section(name: str, section: type[BaseModel]) -> Iterator[str]:
    rows = []
    for key, field in section.model_fields.items():
        default = default_of(field)
        shown = "required" if field.is_required() else "" if default is None else f"`{as_toml(default)}`"
        options = f" One of {', '.join(f'`{each}`' for each in choices(field))}." if choices(field) else ""
        rows.append((f"`{key}`", shown, f"{field.description}{options}"))
    yield from (
        f"## `{name}`",
        (section.__doc__ or "").split("\n\n")[0],
        _table(("Setting", "Default", "Meaning"), *rows),
    )
    for key, field in section.model_fields.items():
        if inner := section_in(field.annotation):
            yield from _section(f"{name}.{key}", inner)


def settings_page() -> Iterator[str]:
    yield "# Settings"
    yield (
        "These go in `study.toml`, each under its section's heading, such as `[program]`. Only the program's name and "
        f"time zone are required, and an unknown key is an error. {_NOTE}"
    )
    for name, section, _ in sections():
        yield from _section(name, section)


def dictionary_page() -> Iterator[str]:
    yield "# Data dictionary"
    yield (
        "These are the tables of `results.duckdb`; those for features that a study does not use are empty. "
        "**Bold** columns identify a row. A positive impact is a reduction. Times are the program's clock time. "
        "`lca` and each segment also take the value `All`, in every combination that has customers, so filter on each "
        "of them before adding rows up. `ex_ante_hourly` is a view, and is queried like a table. The tables behind it "
        f"are in the schema `stored`, and their layout may change. {_NOTE}"
    )
    yield "## `meter_hours`"
    yield (
        "A view of every stored hour: **`meter_id`**, **`channel`**, **`timestamp`** (the start of the hour, with time "
        "zone) and `kwh`. It alone needs the study's `.negawatt` folder, and DuckDB 2."
    )
    for name, table in result_tables().items():
        rows = [
            (
                f"**`{column.name}`**" if position < table.key_columns else f"`{column.name}`",
                column.sql_type,
                column.description,
            )
            for position, column in enumerate(table.columns)
        ]
        yield from (f"## `{name}`", table.description, _table(("Column", "Type", "Meaning"), *rows))


def _names(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def _reads(stage: Stage) -> str:
    if stage.name == "results":
        return "All the above"
    return _names(name + "*" * (name in stage.across_years) for name in stage.after if name != "intake")


def assets_page() -> Iterator[str]:
    stages = sorted(all_stages().values(), key=lambda stage: _GROUPS.index(stage.group))
    yield from (
        "# Assets and checks",
        "An asset is one step of the pipeline. These are the names that `negawatt run`, `negawatt status` and "
        "Dagster's UI show; a study has only those that it uses. Most also read `intake`. A star marks what one reads "
        f"in other years too. {_NOTE}",
    )
    rows = [
        (f"`{each.name}`", each.group, _GRAINS[each.grain], each.description, _reads(each), _names(each.tables))
        for each in stages
    ]
    yield _table(("Asset", "Group", "Partitions", "Holds", "Reads", "Tables"), *rows)
    yield from ("## Checks", "A check that does not pass stops nothing. [Warnings](../warnings.md) says what to do.")
    checks = [(f"`{name}`", f"`{stage.name}`", meaning) for stage in stages for name, meaning in stage.checks.items()]
    yield _table(("Check", "Asset", "Passes when"), *checks)


def _parameter(parameter: Any) -> tuple[str, str, str]:
    name, default, meaning = parameter.opts[0], parameter.default, parameter.help
    if not name.startswith("--"):
        name = (parameter.metavar or name).strip("[]").upper()
    if isinstance(default, Enum):
        meaning += f" One of {_names(each.value for each in type(default))}."
        default = default.value
    has_default = default is not None and default is not False and default != ""
    return f"`{name}`", "required" if parameter.required else f"`{default}`" * has_default, meaning


def commands_page() -> Iterator[str]:
    yield "# Commands"
    yield (
        "`negawatt COMMAND --help` prints the same. The exit status is 0 for success, 2 for a problem in your files or "
        f"flags, and 1 for anything else. {_NOTE}"
    )
    for name, command in typer.main.get_command(build_app()).commands.items():
        rows = map(_parameter, command.params)
        yield from (f"## `negawatt {name}`", command.help, _table(("Argument", "Default", "Meaning"), *rows))


def issues_page() -> Iterator[str]:
    yield "# Data issues"
    yield (
        "The table `data_issues` records whatever was set aside, filled or assumed. These are the kinds that come from "
        "reading your files, each with an example of what `negawatt check` says. The methods add kinds of their own, "
        f"which the column `action` explains. [Checking your data](../how-to/data-quality.md) has the rules. {_NOTE}"
    )
    examples = [Issue("", kind, 3, "...", "") for kind in sorted(messages.KINDS)]
    rows = [(f"`{each.kind}`", messages.sentences([each])[0].removeprefix(": ")) for each in examples]
    yield _table(("Kind", "Example"), *rows)


def pages() -> dict[str, str]:
    """Each page's text, by its path under docs/."""
    made = {
        "commands": commands_page(),
        "settings": settings_page(),
        "data-issues": issues_page(),
        "data-dictionary": dictionary_page(),
        "assets": assets_page(),
    }
    return {f"reference/{name}.md": "\n\n".join(parts) + "\n" for name, parts in made.items()}


if __name__ == "__main__":
    for name, text in pages().items():
        (Path(__file__).parent / name).write_text(text, encoding="utf-8")
