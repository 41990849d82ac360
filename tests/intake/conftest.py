"""Reads files through the intake alone, which is far quicker than running a study."""

import tempfile
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from support import save

from negawatt.clock import day_starts
from negawatt.intake.meters.cache import ParsedFile
from negawatt.intake.meters.files import ParseJob, parse_meter_file
from negawatt.intake.meters.merge import merge_runs
from negawatt.intake.meters.readings import CHANNELS
from negawatt.intake.quality.issues import combine
from negawatt.intake.quality.ledger import ledger_frame
from negawatt.settings.inputs import InputSettings
from negawatt.settings.meters import MeterSettings


@dataclass
class Stored:
    hours: pl.DataFrame
    """`meter_id, channel, timestamp` (UTC) and `kwh`."""
    issues: list
    ledger: pl.DataFrame
    cache: bytes

    @property
    def kwh(self):
        return self.hours["kwh"].to_list()

    @property
    def counts(self):
        return dict(sum((Counter({issue.kind: issue.rows}) for issue in self.issues), Counter()))


def _read_meters(files, /, zone="America/Los_Angeles", memory_bytes=2**30, inputs=None, **settings):
    with tempfile.TemporaryDirectory() as name:
        root, parsed = Path(name), []
        for file, content in sorted((files if isinstance(files, dict) else {"a.csv": files}).items()):
            save(root / file, content)
            options = MeterSettings(**settings), InputSettings(**inputs or {})
            parse_meter_file(ParseJob(root, file, *options, zone, root / "cache" / file, memory_bytes))
            parsed.append(ParsedFile(file, root / "cache" / file))
        runs = pl.concat(each.index().with_columns(folder=pl.lit(str(each.folder))) for each in parsed)
        ids = runs["meter_id"].unique().sort()
        dates = np.arange("2010-01-01", "2021-01-01", dtype="datetime64[D]")
        merged = merge_runs(runs.join(ids.to_frame().with_row_index("meter"), "meter_id"), ids, dates)
        days = merged.hourly.block(np.ones(len(merged.hourly.date), bool))
        row, hour = np.nonzero(~np.isnan(days.kwh))
        hours = {
            "meter_id": ids.gather(days.series[row] // 4),
            "channel": pl.Series(CHANNELS).gather(days.series[row] % 4),
            "timestamp": pl.from_epoch(pl.Series(day_starts(days.date, zone)[row] + 3600 * hour), "s"),
            "kwh": days.kwh[row, hour],
        }
        return Stored(
            pl.DataFrame(hours),
            combine(merged.issues + [issue for each in parsed for issue in each.issues()]),
            ledger_frame(merged.ledger + [entry for each in parsed for entry in each.ledger()]),
            b"".join(path.read_bytes() for path in (root / "cache").rglob("*") if path.is_file()),
        )


@pytest.fixture(scope="session")
def read_meters():
    """Parses and merges meter files, given as `{name: content}` or as the content of one."""
    return _read_meters
