"""Other tools, each in an environment of its own, since their dependencies conflict with this project's."""

import os
import subprocess
import sys
import venv
from pathlib import Path

from benchmarks.measure import Measured, measure

REQUIREMENTS = {
    "opendsm": ("opendsm==1.2.7", "multimethod<2"),  # It does not import with multimethod 2.
    "pyfixest": ("pyfixest==0.60.0", "pyarrow"),
}


def run_in_environment(tool: str, script: Path, *arguments: object) -> Measured:
    """Runs a script that cannot import this project, so pass it files. The first call installs the tool."""
    folder = Path(__file__).resolve().parents[1] / "build" / tool
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    installed, wanted = folder / "installed", " ".join(REQUIREMENTS[tool])
    if not (python.exists() and installed.exists() and installed.read_text() == wanted):
        print(f"Installing {wanted} in {folder}", file=sys.stderr, flush=True)
        venv.create(folder, with_pip=True, symlinks=os.name != "nt")
        subprocess.run([python, "-m", "pip", "install", "--quiet", *REQUIREMENTS[tool]], check=True)
        installed.write_text(wanted)
    return measure([python, "-I", script, *arguments])
