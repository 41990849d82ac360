"""The `[reports]` section."""

import datetime
from typing import Literal

from pydantic import Field

from negawatt.settings.base import Section


class ReportSettings(Section):
    """What the reports show, and what the public ones hide."""

    html: bool = Field(default=True, description="Write report.html.")
    word: bool | None = Field(default=None, description="Write report.docx. Default: whenever report.html is written.")
    ex_post_workbook: bool = Field(default=True, description="Write the ex post table generator.")
    ex_ante_workbook: bool = Field(default=True, description="Write the ex ante table generator.")
    csv: bool = Field(default=True, description="Write CSV copies of the summary tables.")
    public: bool = Field(default=True, description="Write a public version of each, in public/.")

    customers: Literal["auto", "residential", "business", "mixed"] = Field(
        default="auto",
        description="Whose confidentiality rule applies; `mixed` applies both. With `auto`, a participant who has "
        "a `naics` or an `fsl_kw` is a business.",
    )
    min_customers: int = Field(default=100, ge=1, description="The fewest homes in a public group.")
    min_businesses: int = Field(default=15, ge=1, description="The fewest businesses in a public group.")
    max_business_share: float = Field(
        default=0.15, gt=0, le=1, description="The largest share of a public group's load that one business may have."
    )

    scenario: str | None = Field(
        default=None, description="The weather scenario that the report leads with. Default: a 1-in-2 one."
    )
    max_workbook_cells: int = Field(
        default=8_000_000,
        ge=1000,
        description="Above this size, the ex ante table generator leaves out the groups that cross most segments.",
    )

    author: str | None = Field(default=None, description="Who prepared the report, for its title page.")
    client: str | None = Field(default=None, description="Whom it was prepared for.")
    date: datetime.date | None = Field(default=None, description="The date of the filing, such as 2026-04-01.")
    study_id: str | None = Field(default=None, description="The study's id, such as its CALMAC number.")
    labels: dict[str, str | dict[str, str]] = Field(
        default={},
        description="What readers call a customer column, or the column (`label`) and its values, as in "
        '{rate = "Tariff", care = {label = "Income", Yes = "Low income", No = "Other"}}.',
    )

    @property
    def writes_word(self) -> bool:
        return self.html if self.word is None else self.word
