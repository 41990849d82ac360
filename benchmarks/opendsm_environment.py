"""OpenDSM, in an environment of its own: its dependencies conflict with this project's."""

import os
import subprocess
import sys
import venv
from pathlib import Path

from benchmarks.measure import Measured, measure

# OpenDSM 1.2.7 does not import with multimethod 2.
REQUIREMENTS = ("opendsm==1.2.7", "multimethod<2")
FOLDER = Path(__file__).resolve().parents[1] / "build" / "opendsm"


def opendsm_python() -> Path:
    """The interpreter of an environment that has OpenDSM. The first call installs it, which needs the network."""
    python = FOLDER / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    installed, wanted = FOLDER / "installed", " ".join(REQUIREMENTS)
    if not (python.exists() and installed.exists() and installed.read_text() == wanted):
        print(f"Installing {wanted} in {FOLDER}", file=sys.stderr, flush=True)
        venv.create(FOLDER, with_pip=True, symlinks=os.name != "nt")
        subprocess.run([python, "-m", "pip", "install", "--quiet", *REQUIREMENTS], check=True)
        installed.write_text(wanted)
    return python


def run_with_opendsm(script: Path, *arguments: object) -> Measured:
    """Runs a script there. It cannot import this project, so pass it files."""
    return measure([opendsm_python(), "-I", script, *arguments])
