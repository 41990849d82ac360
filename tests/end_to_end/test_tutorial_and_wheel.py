"""The manual's commands run."""

import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

from support import CHECKOUT, query

README, TUTORIAL = CHECKOUT / "README.md", CHECKOUT / "docs/tutorial.md"
WITH_COMMAND = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def shape(output):
    """Its words, without the figures and the line breaks, which differ between machines."""
    return " ".join(re.findall(r"[A-Za-z]+", output))


def run(command, folder, environment=WITH_COMMAND):
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_tutorial_runs_from_top_to_bottom(tmp_path):
    study, printed = tmp_path / "my-study", ""
    for language, code in blocks(TUTORIAL):
        if language == "toml":
            with (study / "study.toml").open("w" if "[program]" in code else "a") as settings:
                settings.write(code)
        elif language == "text":
            assert shape(code) in shape(printed), printed
        else:
            printed = run(["sh", "-ec", code] if language == "sh" else [sys.executable, "-c", code], tmp_path)
    assert not query(study, "FROM ex_ante_summary").is_empty()
    with zipfile.ZipFile(study / "reports/2025/public/report.docx") as report:
        assert b"Customers pay more" in report.read("word/document.xml")
    for name in re.findall(r"`([\w.]+\.(?:html|docx|xlsx)|tables/)`", TUTORIAL.read_text()):
        assert (study / "reports/2025" / name).exists()
    warned = query(study, "SELECT DISTINCT name FROM checks WHERE NOT passed AND name <> 'all_checks_pass'")["name"]
    assert all(f"`{name}`" in TUTORIAL.read_text() for name in warned), "The tutorial explains each warning."


def test_the_readmes_commands_work_from_a_wheel_outside_the_checkout(tmp_path):
    source = shutil.copytree(
        CHECKOUT, tmp_path / "source", ignore=shutil.ignore_patterns(".*", "build", "demo", "*.egg-info")
    )
    run([sys.executable, "-m", "build", "--wheel", "--no-isolation"], source)
    with zipfile.ZipFile(next(source.glob("dist/*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    for folder in ("negawatt", "pipelines", "assets", "resources"):
        for path in (path for path in (source / folder).rglob("*.*") if path.suffix != ".pyc"):
            assert (
                tmp_path / "site" / ("" if folder == "negawatt" else "negawatt") / path.relative_to(source)
            ).exists()

    lines = [
        line.partition("#")[0].split() for kind, code in blocks(README) if kind == "sh" for line in code.splitlines()
    ]
    # What make would do is shown rather than done, since it installs packages and runs this very test.
    planned = "".join(run(["make", "--dry-run", *line[1:]], source) for line in lines if line[0] == "make")
    assert all(words in planned for words in ("pip install", "negawatt demo", "pytest"))
    from_wheel = WITH_COMMAND | {"PYTHONPATH": str(tmp_path / "site")}
    where = run([sys.executable, "-c", "import negawatt.assets as a; print(a.__file__)"], tmp_path, from_wheel)
    assert where.startswith(str(tmp_path / "site"))
    printed = "".join(run(line, tmp_path, from_wheel) for line in lines if line[0] == "negawatt")
    assert "True kW" in printed
    groups = query(tmp_path / "demo", "SELECT count(DISTINCT program_year), count(DISTINCT lca) FROM ex_post_events")
    assert groups.row(0) == (2, 4)
    assert not query(tmp_path / "demo", "FROM ex_ante_hourly LIMIT 1").is_empty()
    (example,) = (code for kind, code in blocks(README) if kind == "python")
    assert "Average" in run([sys.executable, "-c", example], tmp_path, from_wheel)
    assert (tmp_path / "average-event.png").stat().st_size
