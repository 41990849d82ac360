"""The report's sections, in order. The HTML and Word writers both lay out what this gives."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from string import ascii_uppercase

from negawatt.reports.blocks import Block, Figure, Headline, Paragraph, Run, Section, has_content, long_date
from negawatt.reports.comparison_sections import comparison_sections
from negawatt.reports.edition import Edition
from negawatt.reports.everyday_sections import everyday_sections
from negawatt.reports.evidence_sections import evidence_sections
from negawatt.reports.ex_post_sections import ex_post_sections
from negawatt.reports.forecast_sections import forecast_sections
from negawatt.reports.limits_sections import limits_sections, summary_caveat
from negawatt.reports.methods_section import methods_sections, settings_sections
from negawatt.reports.program_sections import program_sections
from negawatt.reports.savings_sections import savings_sections
from negawatt.reports.settlement_sections import settlement_sections
from negawatt.reports.targeting_sections import targeting_sections
from negawatt.version import VERSION

SECTIONS: tuple[Callable[[Edition], Iterable[Section]], ...] = (
    program_sections,
    methods_sections,
    ex_post_sections,
    forecast_sections,
    comparison_sections,
    savings_sections,
    everyday_sections,
    settlement_sections,
    targeting_sections,
    evidence_sections,
    limits_sections,
    settings_sections,
)
"""To add a section, write a function that yields it when the edition has its tables, and list it here."""

TEXT_KEYS = (
    *("summary", "program", "participants", "methods", "ex_post", "ex_ante", "comparisons", "savings", "settlement"),
    *("rate", "targeting", "validity", "limits", "recommendations"),
)
"""The sections that the analyst's own text can open."""


@dataclass(frozen=True)
class Contents:
    """Headings carry their numbers. Tables and figures are numbered by the writer, in order."""

    title: str
    subtitle: str
    audience: str
    notices: list[str]
    credits: list[tuple[str, str]]
    """The title page's labelled lines."""
    headlines: list[Headline]
    sections: list[Section]

    @property
    def figures(self) -> list[Figure]:
        return [block for section in self.sections for block in section.blocks if isinstance(block, Figure)]


def report_contents(edition: Edition) -> Contents:
    written = [section for sections in SECTIONS for section in sections(edition)]
    findings: list[Block] = [text for section in written for text in section.findings]
    if edition.withheld:
        findings.append(edition.withheld + " The program as a whole is such a group." * (not edition.has_findings))
    summary = Section("Executive summary", [*findings, *summary_caveat(edition)], key="summary")
    sections = [
        replace(section, blocks=blocks)
        for section in (summary, *sorted(written, key=lambda section: section.is_appendix))
        if (blocks := [*filter(has_content, (*edition.texts.get(section.key, ()), *section.blocks))])
    ]
    options = edition.options
    credits = {
        "Prepared for": options.client,
        "Prepared by": options.author,
        "Date": options.date and long_date(options.date),
        "Study ID": options.study_id,
        "Software": f"Negawatt {VERSION}",
    }
    kind = "Savings" if "nmec_savings" in edition.tables and "ex_post_events" not in edition.tables else "Load impact"
    return Contents(
        edition.program,
        f"{kind} evaluation of program year {edition.year}",
        "Public version" if edition.is_public else "Confidential: not for publication",
        edition.notices(),
        [(label, value) for label, value in credits.items() if value],
        [headline for section in written for headline in section.headlines],
        _numbered(sections),
    )


def _numbered(sections: list[Section]) -> list[Section]:
    numbers, letters, numbered = iter(range(1, len(sections) + 1)), iter(ascii_uppercase), []
    for section in sections:
        if section.key == "summary":
            numbered.append(section)
            continue
        mark, parts = next(letters) if section.is_appendix else next(numbers), iter(range(1, len(section.blocks) + 1))
        blocks = [
            replace(block, runs=[Run(f"{mark}.{next(parts)} "), *block.runs])
            if isinstance(block, Paragraph) and block.kind == "heading"
            else block
            for block in section.blocks
        ]
        numbered.append(
            replace(section, heading=f"{'Appendix ' * section.is_appendix}{mark}. {section.heading}", blocks=blocks)
        )
    return numbered
