"""report.html: one file, with its scripts and data inside."""

import subprocess
import sys
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
import polars as pl
import polars.selectors as cs

from negawatt.reports.blocks import Figure, Section
from negawatt.reports.charts import CONFIG
from negawatt.reports.edition import Edition
from negawatt.reports.evidence_sections import evidence_sections
from negawatt.reports.ex_post_sections import ex_post_sections
from negawatt.reports.forecast_days import ForecastDays
from negawatt.reports.forecast_sections import forecast_sections
from negawatt.reports.methods_section import methods_section
from negawatt.reports.savings_sections import savings_sections
from negawatt.reports.settlement_sections import settlement_sections
from negawatt.version import VERSION

_BUNDLE = (
    "import sys, vl_convert\n"
    "sys.stdout.buffer.write(vl_convert.javascript_bundle('window.vegaEmbed = vegaEmbed;').encode())"
)
_TEMPLATES = Path(__file__).with_name("templates")


def write_report(edition: Edition, forecast: ForecastDays | None, scenario: str | None, path: Path) -> None:
    sections = [
        *ex_post_sections(edition),
        *forecast_sections(edition, forecast, scenario),
        *savings_sections(edition),
        *settlement_sections(edition),
        *evidence_sections(edition),
        methods_section(edition),
    ]
    sections = [kept for section in sections if (kept := _without_empty_blocks(section)).blocks]
    figures = [_figure_data(block) for section in sections for block in section.blocks if isinstance(block, Figure)]
    checks = edition.tables.get("checks")
    page = _template().render(
        edition=edition,
        sections=sections,
        headlines=[headline for section in sections for headline in section.headlines],
        warnings=[] if checks is None else checks.filter(~pl.col("passed"))["name"].unique().sort().to_list(),
        data={"config": CONFIG, "figures": figures, "simulated": edition.simulated, "withheld": bool(edition.withheld)},
        library=chart_library().result() if figures else "",
        version=VERSION,
    )
    path.write_text(page, encoding="utf-8", newline="\n")


def _without_empty_blocks(section: Section) -> Section:
    blocks = [block for block in section.blocks if isinstance(block, str) or len(block.rows)]
    return Section(section.heading, blocks, section.headlines)


def _figure_data(figure: Figure) -> dict[str, Any]:
    rows = figure.rows.with_columns(cs.float().fill_nan(None).round_sig_figs(6))
    rows = rows.with_columns(cs.by_dtype(pl.List(pl.Float64)).list.eval(pl.element().fill_nan(None)))
    return {"views": list(figure.views.items()), "choices": list(figure.choices.items()), "rows": rows.to_dicts()}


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
    """Vega, Vega-Lite and Vega-Embed, from the copy inside vl-convert.

    Bundling them holds the interpreter for seconds, so another process does it while the other files are written.
    """

    def bundle() -> str:
        script = subprocess.run([sys.executable, "-P", "-c", _BUNDLE], capture_output=True, check=True).stdout.decode()
        return script.replace("</script", r"<\/script")

    return ThreadPoolExecutor(1).submit(bundle)
