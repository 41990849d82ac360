"""The manual builds, its links lead somewhere, and it keeps up with the code."""

import re
import runpy
import subprocess
import sys
import tomllib

import pytest
from support import CHECKOUT

from negawatt.assets.registry import all_stages
from negawatt.settings import Settings

DOCS = CHECKOUT / "docs"
MANUAL = sorted(DOCS.rglob("*.md"))
PAGES = [CHECKOUT / "README.md", CHECKOUT / "CONTRIBUTING.md", *MANUAL]


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.MULTILINE | re.DOTALL)


def anchors(page):
    """As GitHub makes them. The site's own are checked when it is built."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_generated_pages_are_current():
    for name, text in runpy.run_path(str(DOCS / "generate.py"))["pages"]().items():
        assert (DOCS / name).read_text(encoding="utf-8") == text, "Run `make docs`."


def test_the_site_builds_with_no_broken_link_and_loads_nothing_from_elsewhere(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", str(tmp_path)]
    built = subprocess.run(command, cwd=CHECKOUT, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    pages = list(tmp_path.rglob("*.html"))
    assert len(pages) >= len(MANUAL)
    for page in pages:
        assert not re.findall(r"<(?:script|link|img|iframe)\b[^>]*=\"(?:https?:)?//", page.read_text(encoding="utf-8"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_work_as_plain_markdown(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_contents_list_every_page():
    contents = (DOCS / "index.md").read_text(encoding="utf-8")
    assert [page.name for page in MANUAL if f"({page.relative_to(DOCS).as_posix()}" not in contents] == ["index.md"]


def test_every_check_is_explained_and_no_other():
    # Publishing adds this check only when it fails, so no asset declares it.
    checks = {"results_were_not_edited"}.union(*(stage.checks for stage in all_stages().values()))
    assert set(re.findall(r"^\| `(\w+)` \|", prose(DOCS / "warnings.md"), re.MULTILINE)) == checks


def test_example_settings_are_accepted():
    examples = [code for page in PAGES for code in re.findall(r"```toml\n(.*?)```", page.read_text("utf-8"), re.DOTALL)]
    assert examples
    for code in examples:
        Settings.model_validate({"program": {"name": "Example", "timezone": "UTC"}} | tomllib.loads(code))


def test_pages_named_in_the_source_exist():
    for folder in ("negawatt", "pipelines", "assets", "resources", "benchmarks"):
        for source in (CHECKOUT / folder).rglob("*.py"):
            for page in re.findall(r"\bdocs/[\w/-]+\.md", source.read_text(encoding="utf-8")):
                assert (CHECKOUT / page).exists(), f"{source} names {page}"
