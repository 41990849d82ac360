"""Writes the sample study for the current format version. Run it once, when FORMAT_VERSION is raised."""

import shutil
import tarfile
import tempfile
from pathlib import Path

from negawatt.assets.registry import all_stages
from negawatt.resources.incremental.engine import Engine
from negawatt.resources.study import Study
from negawatt.simulation.cpp import PeakPricing, write_study
from negawatt.version import FORMAT_VERSION


def without_owner(member):
    return member.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)


with tempfile.TemporaryDirectory() as folder:
    study = Path(folder) / "study"
    write_study(study, PeakPricing(participants=6, pool=24, years=(2024,), lcas=1, days=14, events=2, segments=()))
    with (study / "study.toml").open("a") as file:
        file.write('\n[ex_post]\nmethod = "matched_panel"\n\n[matching]\ndistance = "euclidean"\n')
        file.write("\n[reports]\nhtml = false\n")  # Or the store would hold the charts' library.
    with Engine(Study.open(study), all_stages()) as engine:
        engine.refresh()
    shutil.rmtree(study / "reports")
    with tarfile.open(Path(__file__).with_name(f"format-{FORMAT_VERSION}.tar.xz"), "w:xz") as archive:
        archive.add(study, "study", filter=without_owner)
