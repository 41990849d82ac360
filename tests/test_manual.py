"""The manual's links lead somewhere, and its generated pages are current."""

import re
import runpy

import pytest
from support import CHECKOUT

PAGES = [CHECKOUT / "README.md", *sorted(CHECKOUT.glob("docs/*.md"))]


def test_generated_pages_are_current():
    for name, text in runpy.run_path(str(CHECKOUT / "docs/generate.py"))["pages"]().items():
        assert (CHECKOUT / "docs" / name).read_text() == text, "Run `make docs`."


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_the_readme_lists_the_page(page):
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target
    assert page == PAGES[0] or f"docs/{page.name}" in PAGES[0].read_text()
