"""Where things are in a study folder."""

import atexit
import shutil
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from negawatt.errors import InputError
from negawatt.intake.files import RESULTS_FILE, SETTINGS_FILE, TEXT_FOLDER, list_inputs
from negawatt.intake.settings_file import read_settings
from negawatt.settings import Settings


@dataclass(frozen=True)
class Study:
    """A study folder. Nothing stored in it depends on where the folder is."""

    root: Path

    @classmethod
    def open(cls, folder: Path | str) -> "Study":
        """The study in a folder, which must hold `study.toml`."""
        root = Path(folder).expanduser().resolve()
        if not (root / SETTINGS_FILE).is_file():
            raise InputError(
                str(Path(folder) / SETTINGS_FILE),
                "the file is missing",
                "Name a study folder, or start one with `negawatt init`.",
            )
        return cls(root)

    @property
    def state(self) -> Path:
        return self.root / ".negawatt"

    @property
    def results(self) -> Path:
        return self.root / RESULTS_FILE

    @property
    def results_log(self) -> Path:
        """Where DuckDB logs changes to the results, if someone opens them for writing."""
        return self.root / f"{RESULTS_FILE}.wal"

    @property
    def dagster_home(self) -> Path:
        return _fit_for_a_url(self.state) / "dagster"

    def settings(self) -> Settings:
        return read_settings(self.root / SETTINGS_FILE)

    def input_files(self) -> list[str]:
        """Every data file, relative to the root and in name order."""
        return list_inputs(self.root)

    def watched_files(self) -> list[str]:
        """Every file whose change calls for a run: the settings, the data and the report's own text."""
        return [SETTINGS_FILE, *self.input_files(), *list_inputs(self.root, TEXT_FOLDER)]


@cache
def _fit_for_a_url(folder: Path) -> Path:
    """The folder, or a link to it if its path has a `?`. Dagster puts the path in a database URL, which ends there."""
    if "?" not in str(folder):
        return folder
    link = Path(tempfile.mkdtemp(prefix="negawatt-"), "state")
    atexit.register(shutil.rmtree, link.parent, ignore_errors=True)
    link.symlink_to(folder, target_is_directory=True)
    return link
