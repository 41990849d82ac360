"""Makes one value of each category's spellings, such as `Kern` and `KERN `, or `Yes` and `y`."""

import polars as pl

_WORDS = {"yes": "yes", "y": "yes", "no": "no", "n": "no"}
_FLAGS = _WORDS | {"true": "yes", "t": "yes", "1": "yes", "false": "no", "f": "no", "0": "no"}


def fold(values: pl.Series) -> pl.Series:
    """Text without the differences that do not make a different category."""
    text = values.str.normalize("NFKC").str.to_lowercase().str.replace_all(r"\s+", " ")
    return text.str.replace(r"^(\d+)\.0$|(\p{L})\.$", "${1}${2}")


def unify(values: pl.Series) -> pl.Series:
    """Each category under one spelling: mixed case if any has it, else the commonest. Answers become `Yes` and `No`."""
    counts = values.drop_nulls().rename("value").value_counts()
    counts = counts.with_columns(key=fold(counts["value"]))
    keys = set(counts["key"]) - {"unknown"}
    # `N` among `N, S, E, W` is no answer, and a column of only 0 and 1, or of true and false, is fine as it is.
    answers = _FLAGS if keys <= _FLAGS.keys() and keys & _WORDS.keys() else _WORDS if keys & {"yes", "no"} else {}
    answers = {word: answer.title() for word, answer in answers.items()} | {"unknown": "Unknown"}
    value = pl.col("value")
    mixed_case = (value != value.str.to_lowercase()) & (value != value.str.to_uppercase())
    best = value.sort_by([mixed_case, "count", value], descending=[True, True, False]).first().over("key")
    spelled = counts.select(pl.col("key").replace_strict(answers, default=best.str.replace_all(r"\s+", " ")))
    return values.replace_strict(counts["value"], spelled.to_series(), default=None, return_dtype=pl.String)


def respell(values: pl.Series, known: pl.Series) -> pl.Series:
    """Values as another file spells them. Those that it lacks are left alone."""
    names = known.cast(pl.String).drop_nulls().unique().sort()
    spelling = dict(zip(fold(names), names, strict=True))
    if spelling.keys() - {"unknown"} <= _FLAGS.keys() or spelling.keys() & {"yes", "no"}:
        answers = {_FLAGS[key]: name for key, name in spelling.items() if key in _FLAGS}
        spelling = {word: answers[answer] for word, answer in _FLAGS.items() if answer in answers} | spelling
    respelled = fold(values).replace_strict(spelling, default=None, return_dtype=pl.String).fill_null(values)
    return values.zip_with(values.is_in(names.implode()).fill_null(True), respelled)
