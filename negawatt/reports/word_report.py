"""report.docx: the same contents as report.html, in Word's own headings, captions, fields and tables.

Text is written as XML here, since python-docx takes seconds to fill a report's tables a cell at a time.
"""

import re
import zipfile
from collections.abc import Iterable, Sequence
from datetime import datetime
from io import BytesIO
from pathlib import Path
from xml.sax.saxutils import escape, quoteattr

from docx.image.image import Image
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls
from docx.section import _Footer, _Header
from docx.shared import Emu, Pt

from negawatt.reports.blocks import Block, Figure, Headline, Paragraph, Run, TableBlock
from negawatt.reports.chart_images import SCALE, ChartImages
from negawatt.reports.contents import Contents
from negawatt.reports.edition import Edition
from negawatt.reports.word_styles import TABLE_STYLE, blank_document, text_width

_STYLES = {
    "text": "Normal",
    "bullet": "List Bullet",
    "numbered": "Numbered Item",
    "equation": "Equation",
}
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_EMU_A_PIXEL = 8000
_ROWS_KEPT_TOGETHER = 25
_CELL_MARGINS = 7
_COMPATIBILITY = (
    'xmlns:mc="http://schemas.openxmlformats.org/markup-compatibility/2006" '
    'xmlns:w15="http://schemas.microsoft.com/office/word/2012/wordml"'
)
# What follows w:updateFields in Word's settings, which must keep their order.
_LATER_SETTINGS = (
    "./w:hdrShapeDefaults | ./w:compat | ./w:rsids | ./m:mathPr | ./w:themeFontLang | ./w:clrSchemeMapping"
)


def write_word_report(
    edition: Edition, contents: Contents, path: Path, template: Path | None = None, images: ChartImages | None = None
) -> None:
    """`template` is a Word file whose styles, page and headers to use."""
    writer = _Writer(edition, template, images or ChartImages())
    writer.title_page(contents)
    lists_at = len(writer.body) - 1
    for at, section in enumerate(contents.sections):
        starts_page = at < 2 or (section.is_appendix and not contents.sections[at - 1].is_appendix)
        writer.heading([Run(section.heading)], 1, starts_page=starts_page)
        if at == 0 and contents.headlines:
            writer.headlines(contents.headlines)
        for block in section.blocks:
            writer.block(block)
    writer.lists(lists_at)
    writer.save(contents, path)


def _run(run: Run) -> str:
    marks = "<w:b/>" * run.bold + "<w:i/>" * run.italic + '<w:vertAlign w:val="subscript"/>' * run.subscript
    text = escape(_NOT_XML.sub("\ufffd", run.text)).replace("\t", '</w:t><w:tab/><w:t xml:space="preserve">')
    return f'<w:r>{f"<w:rPr>{marks}</w:rPr>" * bool(marks)}<w:t xml:space="preserve">{text}</w:t></w:r>'


def _mark(kind: str) -> str:
    return f'<w:r><w:fldChar w:fldCharType="{kind}"/></w:r>'


def _field_start(code: str) -> str:
    """`code` is always the product's own, never a user's text."""
    return f'{_mark("begin")}<w:r><w:instrText xml:space="preserve"> {code} </w:instrText></w:r>{_mark("separate")}'


def _field(code: str, shown: str) -> str:
    return _field_start(code) + _run(Run(shown)) + _mark("end")


def _for_word(runs: str) -> str:
    """Runs that only Word reads. LibreOffice leaves page numbers blank inside a table of contents, but fills them in
    if it does not know that it is one.
    """
    start = f'<w:r><mc:AlternateContent {_COMPATIBILITY}><mc:Choice Requires="w15">'
    return runs.replace("<w:r>", start).replace("</w:r>", "</mc:Choice><mc:Fallback/></mc:AlternateContent></w:r>")


def _column_widths(block: TableBlock, points: float, room: float) -> list[float]:
    """Widths in points, which add up to more than `room` if the text cannot fit.

    Words, numbers and short names never wrap. Longer text shares the room that is left.
    """

    def width(text: str, is_bold: bool) -> float:
        # In the widest font that is likely to stand in for the document's own.
        ems = sum(
            0.35 if each in " .,:;()-/fijlrt" else 0.95 if each in "%MWmw\N{MINUS SIGN}" else 0.65 for each in text
        )
        return _CELL_MARGINS + ems * points * (1.1 if is_bold else 1)

    least, wanted = [], []
    for header, is_number, *cells in zip(block.headers, block.is_number, *block.rows, strict=True):
        texts = [*zip(cells, block.is_marked, strict=True)]
        unbroken = [(word, True) for word in header.split()]
        unbroken += [
            (part, bold) for text, bold in texts for part in ([text] if is_number or len(text) < 19 else text.split())
        ]
        wanted.append(min(max(width(*each) for each in [*texts, *unbroken, ("", False)]), room * 0.75))
        least.append(max(min(max((width(*each) for each in unbroken), default=0), room * 0.42), wanted[-1] * 0.45))
    least = [each + 4 * (not is_number) for each, is_number in zip(least, block.is_number, strict=True)]
    wanted = [max(pair) for pair in zip(least, wanted, strict=True)]
    share = min(max(room - sum(least), 0) / max(sum(wanted) - sum(least), 1), 1)
    return [low + (high - low) * share for low, high in zip(least, wanted, strict=True)]


class _Writer:
    def __init__(self, edition: Edition, template: Path | None, images: ChartImages) -> None:
        self._edition, self._images, self._has_template = edition, images, template is not None
        self._document = blank_document(template)
        self.body = self._document.element.body
        self._ids = {style.name: style.style_id for style in self._document.styles}
        self._points = {
            style.name: (style.font.size or Pt(10)).pt for style in self._document.styles if "Table Text" in style.name
        }
        self._width = text_width(self._document)
        self._entries: dict[str, list[tuple[str, str, str]]] = {"Contents": [], "Table": [], "Figure": []}
        """For each list at the front: each entry's style, text and bookmark."""

    def title_page(self, contents: Contents) -> None:
        for style, text in (
            ("Title", contents.title),
            ("Subtitle", contents.subtitle),
            *(("Notice", notice) for notice in (contents.audience, *contents.notices)),
            ("Normal", ""),
        ):
            self._add(self._paragraph(style, _run(Run(text))))
        for label, value in contents.credits:
            self._add(self._paragraph("Normal", _run(Run(f"{label}: ", bold=True)) + _run(Run(value))))

    def heading(self, runs: Sequence[Run], level: int, *, starts_page: bool = False) -> None:
        content = self._listed("Contents", f"toc {level}", Paragraph(runs).text, "".join(map(_run, runs)))
        self._add(self._paragraph(f"Heading {level}", content, "<w:pageBreakBefore/>" * starts_page))

    def headlines(self, headlines: Sequence[Headline]) -> None:
        rows = [(each.label, each.value, f"{each.interval}. {each.detail}") for each in headlines]
        self._table(TableBlock("", ["Result", "Estimate", "Detail"], list(rows), [False] * 3, [False] * len(rows)))

    def block(self, block: Block) -> None:
        if isinstance(block, TableBlock):
            self._table(block)
        elif isinstance(block, Figure):
            self._figure(block)
        elif isinstance(block, str):
            self._add(self._paragraph("Normal", _run(Run(block))))
        elif block.kind == "heading":
            self.heading(block.runs, 2)
        else:
            # A template's own bullets may be missing, and a style that is added here has none.
            is_bare = block.kind == "bullet" and not self._document.styles["List Bullet"].element.xpath(".//w:numPr")
            runs = [Run("\N{BULLET}\t")] * is_bare + list(block.runs)
            self._add(self._paragraph("Numbered Item" if is_bare else _STYLES[block.kind], "".join(map(_run, runs))))

    def lists(self, position: int) -> None:
        """The contents, tables and figures, filled in. Page numbers are added when the file is opened."""
        codes = {
            "Contents": r'TOC \o "1-2" \h \z \u',
            "Table": r'TOC \h \z \c "Table"',
            "Figure": r'TOC \h \z \c "Figure"',
        }
        paragraphs: list[str] = []
        for name, entries in self._entries.items():
            if entries:
                title = _run(Run(name.removesuffix("s") + "s"))
                paragraphs.append(
                    self._paragraph(
                        "TOC Heading", title, "<w:pageBreakBefore/>" * (name != "Figure" and not paragraphs)
                    )
                )
            for at, (style, text, bookmark) in enumerate(entries):
                page = _field(rf"PAGEREF {bookmark} \h", "")
                link = f'<w:hyperlink w:anchor="{bookmark}">{_run(Run(text + chr(9)))}{page}</w:hyperlink>'
                start, end = _field_start(codes[name]) * (at == 0), _mark("end") * (at == len(entries) - 1)
                paragraphs.append(self._paragraph(style, _for_word(start) + link + _for_word(end)))
        self.body[position:position] = self._parsed(paragraphs)

    def save(self, contents: Contents, path: Path) -> None:
        self._add_margins(contents)
        settings = self._document.settings.element
        if not settings.xpath("./w:updateFields"):
            later = settings.xpath(_LATER_SETTINGS)
            settings.insert(
                settings.index(later[0]) if later else len(settings),
                parse_xml(f'<w:updateFields {nsdecls("w")} w:val="true"/>'),
            )
        properties, options = self._document.core_properties, self._edition.options
        properties.title, properties.author = (
            _NOT_XML.sub("", text)[:255] for text in (contents.title, options.author or "")
        )
        properties.last_modified_by = ""
        properties.created = properties.modified = datetime(self._edition.year, 1, 1)
        saved = BytesIO()
        self._document.save(saved)
        with zipfile.ZipFile(saved) as source, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as copy:
            for name in source.namelist():
                with copy.open(name, "w") as part:  # Parts written this way carry no time, so the bytes never vary.
                    part.write(source.read(name))

    def _add_margins(self, contents: Contents) -> None:
        """Every page says who may read it, whatever else the template's headers hold."""
        page = self._document.sections[0]
        flags = ["SIMULATED DATA"] * self._edition.simulated + ["INCOMPLETE"] * bool(self._edition.behind.height)
        centred, mark = '<w:jc w:val="center"/>', _run(Run(" \N{MIDDLE DOT} ".join([contents.audience, *flags])))
        margins: list[tuple[_Header | _Footer, str]] = [(page.header, self._paragraph("Header", mark, centred))]
        if self._document.settings.odd_and_even_pages_header_footer:
            margins.append((page.even_page_header, margins[0][1]))
        if page.footer.is_linked_to_previous or not page.footer._element.xpath(
            ".//w:t | .//w:instrText | .//w:fldSimple"
        ):
            margins.append((page.footer, self._paragraph("Footer", _field("PAGE", ""), centred)))
        if not self._has_template:
            page.different_first_page_header_footer = True
        for margin, paragraph in margins:
            element = margin._element
            for empty in element.xpath("./w:p[not(*[not(self::w:pPr)])]"):
                element.remove(empty)
            element.extend(self._parsed([paragraph]))

    def _paragraph(self, style: str, content: str, layout: str = "") -> str:
        return f"<w:p><w:pPr><w:pStyle w:val={quoteattr(self._ids[style])}/>{layout}</w:pPr>{content}</w:p>"

    def _parsed(self, elements: Iterable[str]) -> list[object]:
        return list(parse_xml(f"<w:body {nsdecls('w')}>{''.join(elements)}</w:body>"))

    def _add(self, element: str) -> None:
        self.body[-1].addprevious(*self._parsed([element]))

    def _listed(self, name: str, style: str, text: str, content: str) -> str:
        """Bookmarks some content, and enters it in one of the lists at the front."""
        number = sum(map(len, self._entries.values())) + 1
        self._entries[name].append((style, text, f"_Toc{number:09}"))
        return f'<w:bookmarkStart w:id="{number}" w:name="_Toc{number:09}"/>{content}<w:bookmarkEnd w:id="{number}"/>'

    def _caption(self, name: str, text: str) -> None:
        number, text = str(len(self._entries[name]) + 1), text.removesuffix(".")
        content = _run(Run(f"{name} ")) + _field(rf"SEQ {name} \* ARABIC", number) + _run(Run(f". {text}"))
        self._add(
            self._paragraph(
                "Caption", self._listed(name, "table of figures", f"{name} {number}. {text}", content), "<w:keepNext/>"
            )
        )

    def _table(self, block: TableBlock) -> None:
        if block.caption:
            self._caption("Table", block.caption)
        for style in ("Table Text", "Small Table Text"):
            points = _column_widths(block, self._points[style], self._width.pt)
            if sum(points) <= self._width.pt + 1:
                break
        widths = [round(each / sum(points) * self._width.twips) for each in points]
        is_short = (
            len(block.rows) <= _ROWS_KEPT_TOGETHER and sum(len(cell) for row in block.rows for cell in row) < 1500
        )

        # Text that follows a column of numbers would touch it.
        alignments = [
            '<w:jc w:val="right"/>' if is_number else '<w:ind w:left="80"/>' * follows + '<w:jc w:val="left"/>'
            for is_number, follows in zip(block.is_number, [False, *block.is_number], strict=False)
        ]

        def row(cells: Sequence[str], *, is_marked: bool = False, is_header: bool = False, keeps: bool = True) -> str:
            look = (
                '<w:shd w:val="clear" w:color="auto" w:fill="EEF2F7"/>' * is_marked
                + '<w:vAlign w:val="bottom"/>' * is_header
            )
            layouts = ["<w:keepNext/>" * keeps + each for each in alignments]
            content = "".join(
                f'<w:tc><w:tcPr><w:tcW w:w="{width}" w:type="dxa"/>{look}</w:tcPr>'
                f"{self._paragraph(style, _run(Run(cell, bold=is_marked)), layout)}</w:tc>"
                for cell, width, layout in zip(cells, widths, layouts, strict=True)
            )
            return f"<w:tr><w:trPr><w:cantSplit/>{'<w:tblHeader/>' * is_header}</w:trPr>{content}</w:tr>"

        rows = [row(block.headers, is_header=True)] + [
            row(cells, is_marked=bool(is_marked), keeps=is_short or at in (0, len(block.rows) - 1))
            for at, (cells, is_marked) in enumerate(zip(block.rows, block.is_marked, strict=True))
        ]
        grid = "".join(f'<w:gridCol w:w="{width}"/>' for width in widths)
        self._add(
            f"<w:tbl><w:tblPr><w:tblStyle w:val={quoteattr(self._ids[TABLE_STYLE])}/>"
            f'<w:tblW w:w="{sum(widths)}" w:type="dxa"/><w:tblLayout w:type="fixed"/>'
            f'<w:tblLook w:val="0620" w:firstRow="1" w:noHBand="1" w:noVBand="1"/></w:tblPr>'
            f"<w:tblGrid>{grid}</w:tblGrid>{''.join(rows)}</w:tbl>"
        )
        spacing = "" if block.note else '<w:spacing w:before="0" w:after="0"/>'
        self._add(self._paragraph("Table Note", _run(Run(block.note)), spacing))

    def _figure(self, figure: Figure) -> None:
        title, _, rest = figure.caption.removesuffix(".").partition(". ")
        title += f" ({figure.printed})" * bool(figure.printed)
        self._caption("Figure", title)
        png = self._images.png(figure, simulated=self._edition.simulated)
        width = Emu(min(self._width, Image.from_blob(png).px_width * _EMU_A_PIXEL // SCALE))
        paragraph = self._document.add_paragraph(style="Figure")
        picture = paragraph.add_run().add_picture(BytesIO(png), width=width)
        picture._inline.docPr.set("descr", _NOT_XML.sub("", title))
        first = figure.first_rows()
        if note := " ".join(filter(None, (rest and f"{rest}.", first["note"][0] if "note" in first.columns else ""))):
            paragraph.paragraph_format.keep_with_next = True
            self._add(self._paragraph("Table Note", _run(Run(note))))
