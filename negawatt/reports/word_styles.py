"""The Word document that a report is written into: the user's template, or a plain one, with every style needed."""

import zipfile
from functools import cache
from io import BytesIO
from pathlib import Path
from typing import NamedTuple

import docx
from docx.document import Document
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH, WD_TAB_ALIGNMENT, WD_TAB_LEADER
from docx.opc.exceptions import OpcError
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls, qn
from docx.shared import Inches, Length, Pt, RGBColor
from lxml.etree import XMLSyntaxError

from negawatt.errors import InputError
from negawatt.intake.files import TEXT_FOLDER

TABLE_STYLE = "Report Table"
_NAVY, _GREY, _BLACK, _RED = "1F3A5F", "555555", "000000", "A33A00"
_KEPT_PARTS = ("styles", "numbering", "settings", "fontTable", "theme", "header", "footer")


class _Look(NamedTuple):
    points: float
    before: float = 0
    after: float = 0
    bold: bool = False
    colour: str = _BLACK
    stays_with_next: bool = False
    indent: float = 0


_STYLES = {
    "Normal": _Look(10, after=7),
    "Title": _Look(28, 130, 8, True, _NAVY),
    "Subtitle": _Look(15, 0, 28, colour=_GREY),
    "Heading 1": _Look(16, 22, 8, True, _NAVY, True),
    "Heading 2": _Look(12.5, 14, 5, True, _NAVY, True),
    "TOC Heading": _Look(16, 14, 8, True, _NAVY, True),
    "toc 1": _Look(10, 4, 0, True),
    "toc 2": _Look(10, indent=14),
    "table of figures": _Look(9, after=1),
    "Caption": _Look(9.5, 10, 4, True, _NAVY, True),
    "List Bullet": _Look(10, after=4),
    "Header": _Look(8, colour=_GREY),
    "Footer": _Look(8, colour=_GREY),
    "Notice": _Look(11, 6, 6, True, _RED),
    "Numbered Item": _Look(10, after=4, indent=18),
    "Equation": _Look(11, 2, 8),
    "Figure": _Look(10.5, after=8),
    "Table Text": _Look(8, 1, 1),
    "Small Table Text": _Look(7, 1, 1),
    "Table Note": _Look(8, 4, 10, colour=_GREY),
}
_TABLE = f"""<w:style {nsdecls("w")} w:type="table" w:customStyle="1" w:styleId="ReportTable">
<w:name w:val="{TABLE_STYLE}"/><w:tblPr><w:tblBorders><w:top w:val="single" w:sz="8" w:color="{_NAVY}"/>
<w:bottom w:val="single" w:sz="8" w:color="{_NAVY}"/><w:insideH w:val="single" w:sz="4" w:color="D5DAE1"/>
</w:tblBorders>
<w:tblCellMar><w:left w:w="60" w:type="dxa"/><w:right w:w="60" w:type="dxa"/></w:tblCellMar></w:tblPr>
<w:tblStylePr w:type="firstRow"><w:rPr><w:b/></w:rPr>
<w:tcPr><w:shd w:val="clear" w:color="auto" w:fill="DCE4EF"/></w:tcPr></w:tblStylePr></w:style>"""


def blank_document(template: Path | None) -> Document:
    """An empty document. A template keeps its own styles, page and headers, and gains the styles that it lacks."""
    return (
        docx.Document(BytesIO(_plain_document())) if template is None else _prepared(_opened(template), is_ours=False)
    )


@cache
def _plain_document() -> bytes:
    document, saved = docx.Document(), BytesIO()
    # python-docx brings a hundred table styles, which make every later step slow.
    for style in document.styles.element.xpath('./w:style[@w:type="table" and not(@w:default)]'):
        style.getparent().remove(style)
    _prepared(document, is_ours=True).save(saved)
    return saved.getvalue()


def _prepared(document: Document, *, is_ours: bool) -> Document:
    body = document.element.body
    for element in body.xpath("./*[not(self::w:sectPr)]"):
        body.remove(element)
    # A template is often an old report, whose pictures, comments and properties must not travel with this one.
    for name, relation in list(document.part.rels.items()):
        if relation.reltype.rpartition("/")[2] not in _KEPT_PARTS:
            del document.part.rels[name]
    for name, relation in list(document.part.package.rels.items()):
        if not relation.reltype.endswith("officeDocument"):
            del document.part.package.rels[name]
    for element in document.settings.element.xpath("./w:footnotePr | ./w:endnotePr | ./w:trackRevisions | ./w:docVars"):
        element.getparent().remove(element)
    page = document.sections[0]
    if is_ours or None in (page.page_width, page.left_margin, page.right_margin):
        page.page_width, page.page_height = Inches(8.5), Inches(11)
        page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Inches(1)
    for name, look in _STYLES.items():
        if is_ours or name not in document.styles:
            _define(document, name, look, is_ours=is_ours)
    if TABLE_STYLE not in document.styles:
        document.styles.element.append(parse_xml(_TABLE))
    return document


def text_width(document: Document) -> Length:
    page = document.sections[0]
    return Length((page.page_width or 0) - (page.left_margin or 0) - (page.right_margin or 0))


def _opened(template: Path) -> Document:
    """Word tells a .dotx from a .docx by one word, which python-docx does not accept."""
    copy = BytesIO()
    try:
        with zipfile.ZipFile(template) as source, zipfile.ZipFile(copy, "w") as target:
            for name in source.namelist():
                part = source.read(name)
                target.writestr(
                    name,
                    part.replace(b"template.main+xml", b"document.main+xml") if name == "[Content_Types].xml" else part,
                )
        return docx.Document(copy)
    except (zipfile.BadZipFile, OpcError, KeyError, ValueError, XMLSyntaxError) as error:
        fix = "Save it from Word as a .docx or .dotx file, without macros or a password."
        raise InputError(f"{TEXT_FOLDER}/{template.name}", "it is not a Word document", fix) from error


def _define(document: Document, name: str, look: _Look, *, is_ours: bool) -> None:
    styles = document.styles
    is_new = name not in styles
    is_builtin = name not in ("Notice", "Numbered Item", "Equation", "Figure") and "Table " not in name
    style = styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH, is_builtin) if is_new else styles[name]
    for old in style.element.xpath("./w:rPr | ./w:pPr/w:pBdr | ./w:pPr/w:contextualSpacing"):
        old.getparent().remove(old)
    if name != "Normal":
        style.base_style = styles["Normal"]
    elif is_ours:
        style.font.name = "Arial"
    style.font.size, style.font.bold = Pt(look.points), look.bold or None
    if look.colour != _BLACK:
        style.font.color.rgb = RGBColor.from_string(look.colour)
    layout = style.paragraph_format
    layout.space_before, layout.space_after, layout.keep_with_next = (
        Pt(look.before),
        Pt(look.after),
        look.stays_with_next,
    )
    layout.line_spacing = 1.1 if name in ("Normal", "List Bullet") else 1
    if look.indent:
        layout.left_indent = Pt(look.indent)
    if name == "Numbered Item":
        layout.first_line_indent = Pt(-look.indent)
    if name in ("Equation", "Figure"):
        layout.alignment = WD_ALIGN_PARAGRAPH.CENTER
    if name.startswith(("toc ", "table of")):
        layout.right_indent = Pt(20)
        layout.tab_stops.add_tab_stop(text_width(document), WD_TAB_ALIGNMENT.RIGHT, WD_TAB_LEADER.DOTS)
    if is_new and name.startswith("Heading"):
        level = parse_xml(f"<w:outlineLvl {nsdecls('w')}/>")
        level.set(qn("w:val"), str(int(name[-1]) - 1))
        style.element.get_or_add_pPr().append(level)
