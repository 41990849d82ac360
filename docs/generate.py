"""Writes the pages that are made from the code: `make docs`."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from pydantic import BaseModel

from negawatt.assets.registry import all_stages
from negawatt.dictionary import result_tables
from negawatt.resources.incremental.stage import Stage
from negawatt.settings.template import as_toml, choices, default_of, section_in, sections

_NOTE = "Made from the code by `make docs`."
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
    yield f"{_NOTE} In `study.toml`, only the name and time zone are required. An unknown key is an error."
    for name, section, _ in sections():
        yield from _section(name, section)


def dictionary_page() -> Iterator[str]:
    yield "# Data dictionary"
    yield (
        f"{_NOTE} These are the tables of `results.duckdb`; those for features that a study does not use are empty. "
        "**Bold** columns identify a row. A positive impact is a reduction. Times are the program's clock time. "
        "`lca` and each segment also take the value `All`, in every combination that has customers."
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
        f"{_NOTE} A study shows only the assets that it uses. "
        "Most also read `intake`. A star marks what one reads in other years too.",
    )
    rows = [
        (f"`{each.name}`", each.group, _GRAINS[each.grain], each.description, _reads(each), _names(each.tables))
        for each in stages
    ]
    yield _table(("Asset", "Group", "Partitions", "Holds", "Reads", "Tables"), *rows)
    yield from ("## Checks", "A check that does not pass warns, in the UI and in the table `checks`. It stops nothing.")
    checks = [(f"`{name}`", f"`{stage.name}`", meaning) for stage in stages for name, meaning in stage.checks.items()]
    yield _table(("Check", "Asset", "Passes when"), *checks)


def pages() -> dict[str, str]:
    made = {"settings.md": settings_page(), "data-dictionary.md": dictionary_page(), "assets.md": assets_page()}
    return {name: "\n\n".join(parts) + "\n" for name, parts in made.items()}


if __name__ == "__main__":
    for name, text in pages().items():
        Path(__file__).with_name(name).write_text(text, encoding="utf-8")
