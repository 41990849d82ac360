"""What a change of the code makes stale."""

import ast
import io
import re
import tokenize

import pytest
from support import refresh

from negawatt import fingerprints
from negawatt.assets.registry import all_stages


@pytest.fixture
def upgrade(monkeypatch):
    def change(*modules):
        real = fingerprints._source.__wrapped__
        found = {}

        def source(module):
            if module not in found:
                found[module] = ("new", real(module)[1]) if module in modules else real(module)
            return found[module]

        monkeypatch.setattr(fingerprints, "_source", source)
        monkeypatch.setattr(fingerprints, "of_code", fingerprints.of_code.__wrapped__)

    return change


def test_editing_the_green_button_reader_recomputes_no_estimate_of_a_parquet_study(finished_study, upgrade):
    upgrade("negawatt.intake.formats.green_button")
    assert {key.asset for key in refresh(finished_study).computed} == {"intake", "results"}


@pytest.mark.parametrize(
    ("module", "covered_by"),
    [
        ("resources.incremental.engine", set()),
        ("intake.formats.delimited", {"intake"}),
        ("intake.formats.noaa_isd", {"intake"}),
        ("settings.settlement", {name for name, stage in all_stages().items() if stage.group == "settlement"}),
    ],
)
def test_a_code_version_covers_only_what_the_asset_uses(upgrade, module, covered_by):
    before = {name: stage.code_version for name, stage in all_stages().items() if stage.group != "publish"}
    upgrade(f"negawatt.{module}")
    assert {name for name in before if all_stages()[name].code_version != before[name]} == covered_by


def test_comments_and_docstrings_are_no_part_of_the_code_but_text_that_looks_like_them_is():
    code = 'def f(x):\n    """Old."""\n    return run(\n        """SELECT 1""",  # Why.\n        "# a",\n    )\n'
    plain = fingerprints.without_comments(code)
    assert fingerprints.without_comments(code.replace("Old.", "New,\n\n    and longer.")) == plain
    assert fingerprints.without_comments("# A note.\n\n" + code.replace("  # Why.", "")) == plain
    for old, new in (("SELECT 1", "SELECT 2"), ("# a", "# b"), ("    return", "return")):
        assert fingerprints.without_comments(code.replace(old, new)) != plain


def test_every_source_file_loses_what_pythons_own_parser_calls_comments_and_docstrings():
    for path in (path for path in fingerprints.source_files() if path.suffix == ".py"):
        text = path.read_text(encoding="utf-8")
        lines = text.split("\n")
        for token in tokenize.generate_tokens(io.StringIO(text).readline):
            if token.type == tokenize.COMMENT:
                lines[token.start[0] - 1] = lines[token.start[0] - 1][: token.start[1]]
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Expr) and isinstance(getattr(node.value, "value", None), str):
                lines[node.lineno - 1 : node.end_lineno] = [""] * (node.end_lineno - node.lineno + 1)
        expected, found = "\n".join(lines), fingerprints.without_comments(text)
        assert re.sub(r"\s*\n", "\n", found + "\n").strip() == re.sub(r"\s*\n", "\n", expected + "\n").strip(), path
