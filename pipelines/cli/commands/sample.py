"""`negawatt sample`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from negawatt.errors import InputError
from negawatt.pipelines.cli.console import say, show_table

if TYPE_CHECKING:
    import polars as pl

    from negawatt.intake.tables.rows import Rows


def sample(
    population: Annotated[Path, typer.Argument(metavar="FILE", help="Every customer: meter_id and any other columns.")],
    out: Annotated[Path, typer.Option(help="The CSV file to write, such as a study's data/customers.csv.")],
    measure: Annotated[str, typer.Option(help="The column of usage whose spread decides the allocation.")],
    by: Annotated[list[str] | None, typer.Option(help="A column to stratify by. Repeat it for more.")] = None,
    size_classes: Annotated[int, typer.Option(min=1, max=100, help="Also stratify into this many by usage.")] = 1,
    size: Annotated[int | None, typer.Option(min=1, help="How many customers to draw.")] = None,
    precision: Annotated[
        float | None,
        typer.Option(min=0, max=1, help="Or draw the fewest for this precision in each --by group: 0.1 is 10%."),
    ] = None,
    confidence: Annotated[float, typer.Option(min=0.5, max=0.999, help="The confidence of the precision.")] = 0.9,
    minimum: Annotated[int, typer.Option(min=1, help="The fewest to draw from a stratum.")] = 2,
    certainty: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN=VALUE", help="Take everyone with this value. Repeat it for more."),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same sample.")] = 0,
    overall: Annotated[bool, typer.Option("--overall", help="Meet --precision only for the whole population.")] = False,
) -> None:
    """Draw a stratified sample of customers with Neyman allocation, and write it with its weights."""
    import numpy as np
    import polars as pl

    from negawatt.dictionary.schema import ALL, UNKNOWN
    from negawatt.methods import neyman
    from negawatt.methods.groups import finest_cells

    if (size is None) == (precision is None):
        raise InputError(
            "--size", "the sample needs either a size or a precision", "Give one of --size and --precision."
        )
    if out.exists() or out.suffix.lower() != ".csv":
        raise InputError(str(out), "it already exists" if out.exists() else "it is not a CSV file", "Name a new .csv.")
    rows = _read_population(population)
    values = rows.number(_column(rows, "--measure", measure))
    if unknown := values.len() - values.is_finite().sum():
        raise InputError(rows.file, f"{measure} is blank or infinite in {unknown} rows", "Fill it in, or remove them.")
    usage, is_certain = values.to_numpy(), _certain(rows, certainty or [])
    labels = [rows.text(_column(rows, "--by", name)).fill_null(UNKNOWN) for name in by or []]
    in_group = pl.concat_str([pl.lit(each) for each in labels], separator=" / ") if labels else pl.lit(ALL)
    groups = rows.frame.with_columns(stratum=pl.when(is_certain).then(pl.lit("Certainty")).otherwise(in_group))
    if size_classes > 1:
        labels.append("size " + pl.Series(neyman.size_classes(usage, size_classes) + 1).cast(pl.String))
    label = pl.concat_str([pl.lit(each) for each in labels], separator=" / ") if labels else pl.lit(ALL)
    customers = rows.frame.with_columns(stratum=pl.when(is_certain).then(pl.lit("Certainty")).otherwise(label))
    names, stratum = finest_cells(customers, ["stratum"])
    strata = neyman.Strata.of(stratum.astype(int), usage, is_certain.to_numpy(), minimum)

    group_names, group = finest_cells(groups, ["stratum"])
    domain = group[np.unique(stratum, return_index=True)[1]].astype(int)
    by_group = (
        strata.sizes_for_each(domain, precision, confidence) if by and precision is not None and not overall else None
    )
    size = size or (strata.size_for(precision or 0, confidence) if by_group is None else int(by_group.sum()))
    if not strata.fewest.sum() <= size <= customers.height:
        cause = f"{size} is outside what the strata allow: {strata.fewest.sum()} to {customers.height}"
        raise InputError("--size", cause, "Change it, or --minimum, or use fewer strata.")
    sizes = strata.allocate(size) if by_group is None else by_group
    weight = strata.population / sizes
    drawn = customers.with_columns(weight=weight[stratum]).filter(neyman.draw(stratum, sizes, seed))
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        drawn.with_columns(pl.col(pl.String).replace("", None)).write_csv(out)
    except OSError as error:
        raise InputError(str(out), f"it cannot be written ({error})", "Name another file.") from None
    numbers = ([f"{each:.4g}" for each in column] for column in (strata.mean, strata.sd, weight))
    table = zip(names["stratum"], strata.population, sizes, *numbers, strict=True)
    show_table("Allocation", ["Stratum", "Customers", "Drawn", "Mean", "SD", "Weight"], table, text_columns=1)
    reached = strata.relative_precision(sizes, confidence)
    say(f"Wrote {size} of {customers.height} customers to {out}.")
    say(f"Precision of the mean of {measure}: {reached:.1%} at {confidence:.0%} confidence.")
    for at, name in enumerate(group_names["stratum"] if by else []):
        say(f"    {name}: {strata.subset(domain == at).relative_precision(sizes[domain == at], confidence):.1%}")


def _read_population(path: Path) -> "Rows":
    """In order of id, so that the order of the file's rows does not change the draw."""
    from dataclasses import replace

    from negawatt.intake.tables.files import read_rows

    if not path.is_file():
        raise InputError(str(path), "there is no such file", "Name the file that lists the population.")
    rows = read_rows(Path(), str(path), ["meter_id"])
    ids = rows.text("meter_id", required=True)
    if ids.is_empty():
        raise InputError(rows.file, "it lists no customers", "Add a row for each meter.")
    if ids.is_duplicated().any():
        raise InputError(rows.file, f"meter {ids.filter(ids.is_duplicated())[0]} is listed twice", "Keep one row.")
    for name in filter(rows.has, ("weight", "stratum")):
        raise InputError(rows.file, f"it already has a column {name}, which the sample writes", "Rename or remove it.")
    return replace(rows, frame=rows.frame.with_columns(ids).sort("meter_id"))


def _column(rows: "Rows", flag: str, name: str) -> str:
    """A header as it is typed, or as the reader tidies it."""
    from negawatt.intake.tables.headers import column_name

    for spelling in filter(rows.has, (name, column_name(name))):
        return spelling
    raise InputError(flag, f"{rows.file} has no column {name!r}", f"Choose from: {', '.join(rows.frame.columns)}.")


def _certain(rows: "Rows", conditions: list[str]) -> "pl.Series":
    import polars as pl

    is_certain = pl.repeat(False, rows.frame.height, eager=True)
    for condition in conditions:
        name, _, value = condition.partition("=")
        matches = (rows.text(_column(rows, "--certainty", name)) == value.strip()).fill_null(False)
        if not matches.any():
            raise InputError("--certainty", f"no customer has {condition}", "Write it as COLUMN=VALUE.")
        is_certain |= matches
    return is_certain


COMMANDS = (sample,)
