"""What writing the reports found. They are written after `results.duckdb`, so its table `checks` cannot say."""

from negawatt.pipelines.cli.console import say
from negawatt.resources.store import Store
from negawatt.resources.study import Study
from negawatt.workflows.steps import Key


def show_report_warnings(study: Study) -> None:
    years = sorted(int(path.name) for path in study.root.glob("reports/[0-9][0-9][0-9][0-9]"))
    warnings = {
        message: year
        for year in years
        if (manifest := Store(study).manifest(Key("reports", year)))
        for _, passed, message in manifest.checks
        if not passed
    }
    for message, year in warnings.items():
        say(f"Warning, in the reports of {year}: {message}")
