"""The analyst's own text: Markdown files in the study's `text/` folder, which the product only reads."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING

from negawatt.errors import InputError
from negawatt.intake.files import TEXT_FOLDER
from negawatt.reports.blocks import WITHHELD, Block, Paragraph, Run, TableBlock

if TYPE_CHECKING:
    from markdown_it.tree import SyntaxTreeNode

TEMPLATES = tuple(f"{TEXT_FOLDER}/template.{suffix}" for suffix in ("docx", "dotx"))
_CONFIDENTIAL = ".confidential"
_SUFFIXES = (".md", ".txt")
# A shorter id could be any number in the text.
_SHORTEST_ID = 6


def section_key(name: str) -> str | None:
    """`text/program.md`, `text/2025/program.md` and `text/program.confidential.md` are all for `program`."""
    path = PurePosixPath(name.lower())
    is_placed = len(path.parts) == 2 or (len(path.parts) == 3 and path.parts[1].isdigit())
    return path.stem.removesuffix(_CONFIDENTIAL) if is_placed and path.suffix in _SUFFIXES else None


def read_texts(root: Path, names: Sequence[str], year: int, *, is_public: bool) -> dict[str, list[Block]]:
    """Each section's text. A file in the year's own folder replaces the one of that name for all years."""
    chosen: dict[str, str] = {}
    for folder in (TEXT_FOLDER, f"{TEXT_FOLDER}/{year}"):
        paths = (PurePosixPath(name) for name in names if section_key(name))
        chosen |= {path.stem.lower(): str(path) for path in paths if str(path.parent) == folder}
    texts: dict[str, list[Block]] = {}
    for stem, name in sorted(chosen.items()):
        if not (is_public and stem.endswith(_CONFIDENTIAL)):
            texts.setdefault(stem.removesuffix(_CONFIDENTIAL), []).extend(parse_text(_decoded(root, name)))
    return texts


def without_meter_ids(texts: dict[str, list[Block]], meter_ids: Collection[str]) -> dict[str, list[Block]]:
    """Replaces each paragraph or table that names a meter, since it is about that customer."""
    ids = {each for each in meter_ids if len(each) >= _SHORTEST_ID} if texts else set()

    def names_a_meter(block: Block) -> bool:
        cells = [block.caption, *block.headers, *sum(block.rows, ())] if isinstance(block, TableBlock) else []
        text = block.text if isinstance(block, Paragraph) else " ".join(cells)
        return not ids.isdisjoint([*re.findall(r"\w+", text), *re.findall(r"\w(?:[\w\-./]*\w)?", text)])

    notice = Paragraph([Run(f"[A passage about one customer is {WITHHELD}.]", italic=True)])
    return {key: [notice if names_a_meter(block) else block for block in blocks] for key, blocks in texts.items()}


def _decoded(root: Path, name: str) -> str:
    content = (root / name).read_bytes()
    for encoding in ("utf-16",) if content[:2] in (b"\xff\xfe", b"\xfe\xff") else ("utf-8-sig", "cp1252"):
        try:
            if "\0" not in (text := content.decode(encoding)):
                return text
        except UnicodeDecodeError:
            continue
    raise InputError(name, "it is not a text file", "Save it as plain text, in UTF-8.")


def parse_text(text: str) -> list[Block]:
    """Paragraphs, headings, lists, tables, bold and italics. Comments are dropped, and other markup stays as typed."""
    from markdown_it import MarkdownIt
    from markdown_it.tree import SyntaxTreeNode

    parser = MarkdownIt("zero").enable(["heading", "list", "table", "emphasis", "escape", "newline"])
    blocks: list[Block] = []
    for block in _blocks(SyntaxTreeNode(parser.parse(re.sub(r"<!--.*?-->", "", text, flags=re.DOTALL)))):
        before = blocks[-1] if blocks else None
        if isinstance(block, TableBlock) and isinstance(before, Paragraph) and before.text.startswith("Table:"):
            blocks[-1] = replace(block, caption=before.text.removeprefix("Table:").strip())
        else:
            blocks.append(block)
    return blocks


def _blocks(parent: "SyntaxTreeNode") -> Iterator[Block]:
    for node in parent.children:
        if node.type == "table":
            headers, *rows = [
                tuple(Paragraph(list(_runs(cell))).text for cell in row.children)
                for row in node.walk()
                if row.type == "tr"
            ]
            is_number = [
                all(re.fullmatch(r"[-\u2212+$\d.,% ]*", row[at]) for row in rows) for at in range(len(headers))
            ]
            yield TableBlock("", list(headers), rows, is_number, [False] * len(rows))
        elif node.type == "heading":
            yield Paragraph(list(_runs(node)), "heading")
        elif node.type == "paragraph" and parent.type == "list_item" and parent.info:
            yield Paragraph([Run(f"{parent.info}.\t"), *_runs(node)], "numbered")
        elif node.type == "paragraph":
            yield Paragraph(list(_runs(node)), "bullet" if parent.type == "list_item" else "text")
        else:
            yield from _blocks(node)


def _runs(node: "SyntaxTreeNode", bold: bool = False, italic: bool = False) -> Iterator[Run]:
    for child in node.children:
        if child.children:
            yield from _runs(child, bold or child.type == "strong", italic or child.type == "em")
        else:
            yield Run(" " if child.type.endswith("break") else child.content, bold, italic)
