import shutil

import pytest
from hypothesis import settings
from support import SHARED_DATA, refresh, require

from negawatt.simulation.cpp import PeakPricing, write_study

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")

SMALL = PeakPricing(participants=60, pool=240, years=(2024, 2025), lcas=2, days=40, events=4, segments=("care",))


SLOWEST_FILES = ("test_ui.py", "test_manual.py", "test_crashes_and_locks.py", "test_incremental_equals_cold.py")


def pytest_collection_modifyitems(items):
    """Starts the slowest files first, so that no process is left to finish one alone."""
    items.sort(key=lambda item: item.path.name not in SLOWEST_FILES)


@pytest.fixture(scope="session")
def shared_data():
    require(SHARED_DATA.is_dir(), "the real data is not in ../shared/data")
    return SHARED_DATA


@pytest.fixture
def london(shared_data, tmp_path):
    """A writable copy of the London study."""
    folder = shutil.copytree(shared_data / "london-2013", tmp_path / "london", copy_function=shutil.copyfile)
    for path in (folder, *folder.rglob("*")):
        path.chmod(0o755)
    return folder


@pytest.fixture(scope="session")
def small_study_template(tmp_path_factory):
    folder = tmp_path_factory.mktemp("template") / "study"
    write_study(folder, SMALL)
    for optional in folder.glob("data/*"):
        if optional.stem not in ("meters", "weather", "customers", "events"):
            optional.unlink()
    (folder / "study.toml").write_text(
        '[program]\nname = "Small"\ntimezone = "America/Los_Angeles"\nsegments = ["care"]\nsimulated = true\n\n'
        '[ex_post]\nmethod = "matched_panel"\n\n[matching]\ndistance = "euclidean"\n'
    )
    return folder


@pytest.fixture
def small_study(small_study_template, tmp_path):
    """A simulated study of two years and two LCAs, with a fixed method, not yet run."""
    return shutil.copytree(small_study_template, tmp_path / "study")


@pytest.fixture(scope="session")
def finished_study_template(small_study_template, tmp_path_factory):
    folder = shutil.copytree(small_study_template, tmp_path_factory.mktemp("finished") / "study")
    refresh(folder)
    return folder


@pytest.fixture
def finished_study(finished_study_template, tmp_path):
    """The small study, up to date."""
    folder = shutil.copytree(finished_study_template, tmp_path / "study")
    refresh(folder)
    return folder
