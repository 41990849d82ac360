"""`negawatt plan`."""

import json
import math
import re
import tempfile
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from negawatt.errors import InputError
from negawatt.pipelines.cli.console import StudyFolder, say, show_table

if TYPE_CHECKING:
    import polars as pl

    from negawatt.resources.study import Study
    from negawatt.workflows.planning.pilots import PilotDesign

_MOST = 100_000_000
_CHART = "plan.png"


def plan(
    folder: StudyFolder,
    participants: Annotated[int, typer.Option(min=5, max=_MOST, help="Customers who would be called.")],
    controls: Annotated[
        int | None, typer.Option(min=5, max=_MOST, help="Customers held out by lot. Default: as many.")
    ] = None,
    events: Annotated[
        int | None, typer.Option(min=1, max=366, help="Events in the season. Default: as in the study, or 8.")
    ] = None,
    hours: Annotated[
        str | None, typer.Option(metavar="START-END", help="The events' hours. Default: as in the study, or 16-21.")
    ] = None,
    impact: Annotated[
        float | None, typer.Option(help="The impact that you expect, in kW a participant, to find the size needed.")
    ] = None,
    power: Annotated[float, typer.Option(min=0.5, max=0.999, help="The chance of detecting an impact.")] = 0.8,
    confidence: Annotated[float, typer.Option(min=0.5, max=0.999, help="The confidence of the interval.")] = 0.9,
    assign: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the lots, and write the customers with them to a CSV file."),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="The same seed draws the same lots.")] = 0,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")] = False,
) -> None:
    """Say what a pilot with a randomized control group could detect, from the study's own loads."""
    from threadpoolctl import threadpool_limits

    from negawatt.resources.study import Study
    from negawatt.workflows.inputs.names import input_file
    from negawatt.workflows.planning.pilots import Planner, open_year

    if impact is not None and not 1e-6 < impact < math.inf:
        raise InputError("--impact", f"{impact} is not a reduction", "Give the kW that a participant would save.")
    if math.isnan(power + confidence):
        raise InputError("--power", "it or --confidence is not a number", "Give a share such as 0.8.")
    if assign and (assign.exists() or assign.suffix.lower() != ".csv"):
        raise InputError(str(assign), "it already exists, or is not a CSV file", "Name a new .csv.")
    study, window = Study.open(folder), _window(hours)
    settings = study.settings()
    with tempfile.TemporaryDirectory(prefix="negawatt-") as scratch, threadpool_limits(1, "blas"):
        context = open_year(study.root, settings, Path(scratch))
        planner = Planner(context, window, power, confidence)
        asked = planner.design(participants, controls or participants, events or planner.usual_events)
        designs, needed = planner.designs_around(asked), planner.size_for(impact, asked) if impact else None
        if assign:
            lots = planner.lots(asked.participants, asked.controls, seed)
            _write_lots(study, input_file(context, "customers"), lots, assign)
    chart = _write_chart(study, designs, impact, settings.program.simulated)
    false_events = planner.false_events(asked.events)
    dates = [event.starts_at.date().isoformat() for event in false_events.design.events]
    holdout_mw = asked.controls * (impact or asked.detectable_kw) / 1000
    if as_json:
        facts = {"power": power, "confidence": confidence, "hours": planner.hours, "false_events": dates}
        facts |= {"customers": planner.customers.height, "load_kw": false_events.load_kw, "holdout_mw": holdout_mw}
        found = {"designs": list(map(asdict, designs)), "needed": needed and asdict(needed), "chart": str(chart)}
        typer.echo(json.dumps(found | facts))
        return
    _show(designs, false_events.load_kw, power, confidence)
    say(
        f"\nFrom {planner.customers.height:,} {'simulated ' * settings.program.simulated}customers, with false events "
        f"from {planner.hours[0]}:00 to {planner.hours[1]}:00 on {len(dates)} peak days between {dates[0]} and "
        f"{dates[-1]}. Their load in those hours is {false_events.load_kw:.2f} kW."
    )
    if needed:
        say(
            f"To detect {impact:g} kW over {needed.events} events, you need {needed.participants:,} participants and "
            f"{needed.controls:,} controls{' (extrapolated)' * needed.extrapolated}."
        )
    size = f"{impact:g} kW" if impact else f"the detectable {asked.detectable_kw:.3f} kW"
    say(f"At {size} each, holding out {asked.controls:,} customers gives up {holdout_mw:.3g} MW in each event.")
    say(f"Chart: {chart}")
    if assign:
        say(
            f"Wrote the customers and their lots to {assign}. Use it as the study's customers file, call only the lot "
            'named treatment, and set ex_post.randomized_by = "lot".'
        )


def _window(hours: str | None) -> tuple[int, int] | None:
    if hours is None:
        return None
    found = re.fullmatch(r"(\d\d?)-(\d\d?)", hours.strip())
    if not found or not int(found[1]) < int(found[2]) <= 24:
        raise InputError("--hours", f"{hours!r} is not a window within one day", "Write 4 to 9 pm as 16-21.")
    return int(found[1]), int(found[2])


def _show(designs: "list[PilotDesign]", load_kw: float, power: float, confidence: float) -> None:
    rows = [
        (
            "asked for" * (each is designs[0]),
            *(f"{count:,}" for count in (each.participants, each.controls, each.events)),
            *(f"{kw:.3f}" for kw in (each.se_kw, each.detectable_kw)),
            f"{each.detectable_kw / load_kw:.1%}" if load_kw > 0 else "",
            "extrapolated" * each.extrapolated,
        )
        for each in sorted(designs, key=lambda each: (each.participants, each.events))
    ]
    title = (
        f"The smallest average impact that a pilot would detect, with {power:.0%} power at {confidence:.0%} confidence"
    )
    headers = ["", "Participants", "Controls", "Events", "Standard error kW", "Detectable kW", "Of the load", ""]
    show_table(title, headers, rows, text_columns=1)


def _write_chart(study: "Study", designs: "list[PilotDesign]", impact_kw: float | None, simulated: bool) -> Path:
    import polars as pl

    from negawatt.reports.planning_charts import pilot_chart_png

    path = study.root / "reports" / _CHART
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(pilot_chart_png(pl.DataFrame(map(asdict, designs)), impact_kw, simulated=simulated))
    return path


def _write_lots(study: "Study", file: str, lots: "pl.DataFrame", path: Path) -> None:
    """The customers file as it is, with a column `lot` that is blank for those who were not drawn."""
    import polars as pl

    from negawatt.intake.tables.customer_columns import OPTIONAL, REQUIRED
    from negawatt.intake.tables.files import read_rows

    rows = read_rows(study.root, file, REQUIRED, OPTIONAL, study.settings().inputs)
    if rows.has("lot"):
        raise InputError(file, "it already has a column lot, which --assign writes", "Rename or remove it.")
    listed = rows.frame.with_columns(rows.text("meter_id", required=True).alias("meter_id"))
    listed = listed.join(lots, "meter_id", "left", maintain_order="left").select(*REQUIRED, pl.exclude(REQUIRED))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        listed.with_columns(pl.col(pl.String).replace("", None)).write_csv(path)
    except OSError as error:
        raise InputError(str(path), f"it cannot be written ({error})", "Name another file.") from None


COMMANDS = (plan,)
