"""`negawatt request-controls`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from negawatt.errors import InputError
from negawatt.pipelines.cli.console import say, show_table

if TYPE_CHECKING:
    import polars as pl

_SAMPLED_A_PARTICIPANT = 12
_MOST_STRATA_SHOWN = 40
_FORMULA_START = r"^([=+\-@\t\r])"


def request_controls(
    accounts: Annotated[
        Path, typer.Argument(metavar="ACCOUNTS", help="Every account: meter_id, lca, enrolled_on and attributes.")
    ],
    bills: Annotated[
        Path | None, typer.Option(help="Monthly bills (meter_id, month, kwh). With them, the second round runs too.")
    ] = None,
    strata: Annotated[str, typer.Option(help="Columns to stratify by besides lca, as in care,tou.")] = "",
    sample: Annotated[
        int | None, typer.Option(min=1, help="Non-participants in the first round. Default: 12 a participant.")
    ] = None,
    minimum: Annotated[int, typer.Option(min=0, help="The fewest sampled from a stratum that has so many.")] = 300,
    nearest: Annotated[int, typer.Option(min=1, help="Accounts kept for each participant in the second round.")] = 10,
    extra: Annotated[
        list[str] | None, typer.Option(help="Adds random accounts of a rare kind, as in nem=Yes:10000. Repeatable.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same sample.")] = 0,
    out: Annotated[Path, typer.Option(help="The folder to write the lists in.")] = Path(),
) -> None:
    """List the non-participants to ask for bills of, and then, given the bills, those to ask for meter data of."""
    import polars as pl

    from negawatt.intake.tables.control_request import read_accounts
    from negawatt.intake.tables.headers import column_name
    from negawatt.methods.control_request import stratified_sample

    columns = list(dict.fromkeys(["lca", *(column_name(name) for name in strata.split(",") if name.strip())]))
    extras = [_parse_extra(text) for text in extra or []]
    listed = read_accounts(accounts, [*columns, *(column for column, _, _ in extras)])
    participants = listed.filter("is_participant").with_columns(reason=pl.lit("participant"))
    total = sample or _SAMPLED_A_PARTICIPANT * participants.height
    sampled, counts = stratified_sample(listed, columns, total, minimum, seed)
    show_table("First round", counts.columns, counts.head(_MOST_STRATA_SHOWN).rows(), text_columns=len(columns))
    if sample and sampled.height > sample:
        say(
            f"The minimums add up to {sampled.height:,}, which is more than --sample. Lower --minimum to ask for fewer."
        )
    if bare := counts.filter(pl.col("available") == 0)["participants"].sum():
        say(f"{bare:,} participants are in a stratum with no non-participant.")
    if bills is None:
        _write(counts, out / "request_strata.csv")
        _write_request([participants, sampled.with_columns(reason=pl.lit("sampled"))], out / "bill_request.csv")
        say("When their bills arrive, run the same command with --bills.")
        return
    added = [_random_accounts(listed, *each, seed) for each in extras]
    _write_request([participants, _matched(participants, sampled, bills, nearest), *added], out / "meter_request.csv")


def _parse_extra(text: str) -> tuple[str, str, int]:
    from negawatt.intake.tables.headers import column_name

    column, _, rest = text.partition("=")
    value, _, count = rest.rpartition(":")
    if not (column and value and count.isdecimal()):
        raise InputError("--extra", f"{text!r} is not a column, a value and a count", "Write it like nem=Yes:10000.")
    return column_name(column), value, int(count)


def _random_accounts(listed: "pl.DataFrame", column: str, value: str, count: int, seed: int) -> "pl.DataFrame":
    import numpy as np
    import polars as pl

    kind = listed.filter(~pl.col("is_participant"), pl.col(column) == value)
    if kind.is_empty():
        raise InputError("--extra", f"no non-participant has {column} = {value}", "Correct it.")
    return kind[np.random.default_rng([seed, 1]).permutation(kind.height)[:count]].with_columns(reason=pl.lit("extra"))


def _matched(participants: "pl.DataFrame", sampled: "pl.DataFrame", bills: Path, nearest: int) -> "pl.DataFrame":
    import numpy as np
    import polars as pl

    from negawatt.intake.tables.control_request import read_bills
    from negawatt.methods.control_request import monthly_kwh, nearest_on_bills

    accounts = pl.concat([participants.drop("reason"), sampled])
    billed = read_bills(bills)
    kwh = monthly_kwh(accounts["meter_id"], billed)
    times = nearest_on_bills(accounts, kwh, nearest)
    if not times.any():
        cause = "no LCA has bills for both a participant and a sampled account"
        raise InputError(str(bills), cause, "Check its meter ids, and use the same options as in the first round.")
    unbilled = np.isnan(kwh[:, 0])
    say(
        f"Matched on {kwh.shape[1]} months. Left out for lack of bills: {unbilled[: participants.height].sum():,} "
        f"of {participants.height:,} participants, and {unbilled[participants.height :].sum():,} of "
        f"{sampled.height:,} sampled accounts."
    )
    counts = accounts.filter(~unbilled).join(billed.group_by("meter_id").len(), "meter_id")["len"]
    if short := int((counts < kwh.shape[1]).sum()):
        say(f"{short:,} accounts lack some months' bills, which were filled in from their other months.")
    matched = accounts.filter(times > 0)
    for lca in sorted(set(participants["lca"]) - set(matched["lca"])):
        say(f"No account was matched in {lca}.")
    return matched.with_columns(reason=pl.lit("near a participant"))


def _write_request(parts: "list[pl.DataFrame]", path: Path) -> None:
    import polars as pl

    rows = pl.concat(parts).unique("meter_id", keep="first", maintain_order=True).drop("is_participant")
    _write(rows.sort("meter_id"), path)
    say(
        ", ".join(f"{reason}: {count:,}" for reason, count in rows.group_by("reason", maintain_order=True).len().rows())
    )


def _write(rows: "pl.DataFrame", path: Path) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    import polars as pl

    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        rows.with_columns(pl.col(pl.String).str.replace(_FORMULA_START, "'${1}")).write_csv(path)
    except OSError as error:
        raise InputError(str(path), f"it cannot be written ({error})", "Close it, or choose another --out.") from None
    say(f"Wrote {path}")


COMMANDS = (request_controls,)
