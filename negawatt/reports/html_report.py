"""report.html: one file, with its scripts and data inside."""

from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from negawatt.reports.blocks import Figure
from negawatt.reports.chart_images import ChartImages, library_file
from negawatt.reports.charts import CONFIG, SIMULATED, chart_rows
from negawatt.reports.contents import Contents, report_contents
from negawatt.reports.drawing import script_later
from negawatt.reports.edition import Edition
from negawatt.reports.forecast_days import ForecastDays

_TEMPLATES = Path(__file__).with_name("templates")


def write_report(edition: Edition, forecast: ForecastDays | None, scenario: str | None, path: Path) -> None:
    """The report of an edition, with its forecast's hours, led by one weather scenario."""
    options = edition.options.model_copy(update={"scenario": scenario})
    edition = replace(edition, forecast=edition.forecast or forecast, options=options)
    write_html_report(edition, report_contents(edition), path)


def write_html_report(edition: Edition, contents: Contents, path: Path, images: ChartImages | None = None) -> None:
    """`images` keeps the charts' script between runs."""
    figures = [_figure_data(figure) for figure in contents.figures]
    library = (
        (images or ChartImages()).kept(library_file(), lambda: chart_library().result().encode()) if figures else b""
    )
    mark = SIMULATED if edition.simulated else None
    page = _template().render(
        edition=edition,
        contents=contents,
        data={"config": CONFIG, "figures": figures, "mark": mark, "withheld": bool(edition.withheld)},
        library=library.decode(),
    )
    path.write_text(page, encoding="utf-8", newline="\n")


def _figure_data(figure: Figure) -> dict[str, Any]:
    return {
        "views": list(figure.views.items()),
        "choices": list(figure.choices.items()),
        "rows": chart_rows(figure.rows),
    }


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.get_template("report.html")


@cache
def chart_library() -> Future[str]:
    """Vega, Vega-Lite and Vega-Embed, from the copy inside vl-convert. It is bundled in the background."""
    bundled = script_later("window.vegaEmbed = vegaEmbed;")
    return ThreadPoolExecutor(1).submit(lambda: bundled.result().replace("</script", r"<\/script"))
