"""Matches the ids in meter files to those in the customers file, and says why some do not match."""

from collections.abc import Collection, Mapping, Sequence

import polars as pl

from negawatt.errors import InputError
from negawatt.intake.meters.readings import meter_keys
from negawatt.intake.quality.issues import Issue

SCIENTIFIC = r"^\d([.,]\d+)?[eE]\+\d\d$"
_AS_TEXT = "export the ids again as text"
_LIKE = pl.col("like")
_CAUSES = {
    "id_lost_leading_zeros": (f"not matched: leading zeros are lost; {_AS_TEXT}", _LIKE.str.strip_chars_start("0")),
    "id_has_decimal_point": (f"not matched: it was saved as a number; {_AS_TEXT}", _LIKE.str.strip_suffix(".0")),
    "id_has_separators": (
        f"not matched: it was saved with thousands separators; {_AS_TEXT}",
        _LIKE.str.replace_all(r"[,.\s](\d{3})", "${1}"),
    ),
    "id_differs_in_case": ("not matched: letter case differs; spell it alike in both files", _LIKE.str.to_lowercase()),
}


def resolve_aliases(
    aliases: Mapping[str, Mapping[str, Sequence[int]]], listed: pl.Series, named_for_files: Collection[str] = ()
) -> pl.DataFrame:
    """`file, written, meter_id` for each meter that customers list under another of its names, such as its account.

    Several files may be one customer's, but two meters that give their own ids may not.
    """
    rows: list[tuple[str, str, str]] = []
    by_key = dict(zip(meter_keys(listed).tolist(), listed, strict=True)) if any(aliases.values()) else {}
    ids, claimed = set(by_key.values()), dict[str, str]()
    for file, meters in aliases.items():
        for written, keys in meters.items():
            found = None if written in ids else next((by_key[key] for key in keys if key in by_key), None)
            if found is not None:
                if written not in named_for_files and claimed.setdefault(found, written) != written:
                    cause = f"the customer {found} could be either of the meters {claimed[found]} and {written}"
                    raise InputError(file, cause, "List them by those ids in the customers file.")
                rows.append((file, written, found))
    return pl.DataFrame(rows, dict.fromkeys(("file", "written", "meter_id"), pl.String), orient="row")


def explain_unmatched(found: pl.DataFrame, listed: pl.Series, customers_file: str) -> list[Issue]:
    """The causes of mismatches that a spreadsheet or a typist leaves. `found` is each `file` and `meter_id` read."""
    strangers = found.filter(~pl.col("meter_id").is_in(listed.implode())).unique().sort("file", "meter_id")
    silent = listed.filter(~listed.is_in(found["meter_id"].implode())).unique().sort().to_frame("customer")
    cut = pl.concat([strangers, silent.select(file=pl.lit(customers_file), meter_id="customer")])
    issues = [
        Issue(
            file,
            "id_in_scientific_notation",
            rows.height,
            f"not matched: Excel has cut it; {_AS_TEXT}",
            rows["meter_id"][0],
        )
        for (file,), rows in cut.filter(pl.col("meter_id").str.contains(SCIENTIFIC)).group_by("file")
    ]
    meter, customer = pl.col("meter_id"), pl.col("customer")
    everyone = listed.unique().to_frame("customer")
    for kind, (action, likeness) in _CAUSES.items() if strangers.height else ():
        alike = everyone.with_columns(like=customer).with_columns(likeness)
        pairs = strangers.with_columns(like=meter).with_columns(likeness).join(alike, "like")
        shorter = customer.str.len_chars() < meter.str.len_chars()
        in_customers = shorter if kind == "id_lost_leading_zeros" else customer.str.len_chars() > meter.str.len_chars()
        pairs = pairs.with_columns(file=pl.when(in_customers).then(pl.lit(customers_file)).otherwise("file"))
        for (file,), rows in pairs.unique().sort("meter_id", "customer").group_by("file"):
            example = f"{rows['meter_id'][0]} in meters, {rows['customer'][0]} in customers"
            issues.append(Issue(file, kind, rows.height, action, example))
    return sorted(issues)
