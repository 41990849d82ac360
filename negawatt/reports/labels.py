"""What readers call a study's customer columns and their values."""

import polars as pl

from negawatt.dictionary.schema import ALL
from negawatt.reports.edition import Edition

EVERYONE, OTHER_VALUES = "All customers", "other values"
_YES, _NO = ("yes", "y", "true"), ("no", "n", "false")
_ACRONYMS = {"ac", "care", "cca", "elrp", "ev", "fera", "fsl", "lap", "lca", "naics", "nem", "pv", "tou"}
_USUAL = {
    "dual": {"label": "Dual enrollment", "yes": "Dually enrolled", "no": "Not dually enrolled"},
    "care": {"label": "CARE status", "yes": "CARE", "no": "Non-CARE"},
}


def is_yes_or_no(value: pl.Expr) -> pl.Expr:
    return value.str.to_lowercase().is_in([*_YES, *_NO])


def column_label(edition: Edition, name: str) -> str:
    """From the user's name for a column: `sub_lap` reads `Sub LAP`, unless `reports.labels` says otherwise."""
    given = edition.options.labels.get(name, {})
    if label := given if isinstance(given, str) else given.get("label", _USUAL.get(name.lower(), {}).get("label")):
        return label
    text = " ".join(word.upper() if word in _ACRONYMS else word for word in name.replace("_", " ").split())
    return text[:1].upper() + text[1:]


def value_label(edition: Edition, name: str, value: str) -> str:
    """A group's name that makes sense alone, such as `Non-CARE` or `Notice: 30 minutes`."""
    given, column = edition.options.labels.get(name), column_label(edition, name)
    if isinstance(given, dict) and value in given and value != "label":
        return given[value]
    if name == "lca":
        return value
    answer = "yes" if value.lower() in _YES else "no" if value.lower() in _NO else ""
    if answer and name.lower() in _USUAL and not isinstance(given, str):
        return _USUAL[name.lower()][answer]
    if answer and column.isupper():
        return column if answer == "yes" else f"Non-{column}"
    return f"{column}: {answer or value}"


def lowered(label: str) -> str:
    return label[0].lower() + label[1:] if label[1:2].islower() else label


def group_labels(edition: Edition) -> dict[str, str]:
    """The label of each column of a group."""
    return {"lca": "LCA", **{column: column_label(edition, name) for column, name in edition.segments.items()}}


def labelled(edition: Edition, rows: pl.DataFrame, column: str) -> pl.Expr:
    """One of a group's columns, with a label in place of each value but `All`."""
    name = edition.segments.get(column, column)
    return pl.col(column).replace(
        {each: value_label(edition, name, each) for each in rows[column].unique() if each != ALL}
    )


def one_way(edition: Edition, rows: pl.DataFrame) -> pl.DataFrame:
    """The whole program, then each LCA, then each value of each segment, with a `label` and the column it is `by`."""
    whole = rows.filter(pl.all_horizontal(pl.col(edition.group) == ALL))
    parts = [whole.with_columns(label=pl.lit(EVERYONE), by=pl.lit(""))]
    for column in edition.group:
        alone = rows.filter((pl.col(each) == ALL) != (each == column) for each in edition.group)
        alone = alone.sort(pl.col(column) == OTHER_VALUES, column, maintain_order=True)
        parts.append(alone.with_columns(label=labelled(edition, alone, column), by=pl.lit(column)))
    return pl.concat(parts)
