"""Reads what a download says about itself in the rows above its header."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile

from negawatt.intake.tables.headers import squash


@dataclass(frozen=True)
class Preamble:
    """The rows above a header."""

    rows: Sequence[Sequence[str]] = ()

    @cached_property
    def lines(self) -> list[str]:
        return [" ".join(cell.strip() for cell in row if cell.strip()) for row in self.rows]

    @cached_property
    def _labelled(self) -> list[tuple[str, str]]:
        """From `Unit,kWh`, from `Unit: kWh`, and from a row of labels with rows of values under it."""
        filled = [[cell.strip() for cell in row if cell.strip()] for row in self.rows]
        pairs: list[tuple[str, str]] = []
        for at, cells in enumerate(filled):
            pairs += [(found[1], found[2]) for cell in cells if (found := re.fullmatch(r"(\D+?) ?[:=] *(.+)", cell))]
            if len(cells) == 2:
                pairs.append((cells[0], cells[1]))
            elif len(cells) > 2:
                for values in takewhile(lambda row: sum(map(bool, row)) > 2, self.rows[at + 1 :]):
                    pairs += zip(self.rows[at], map(str.strip, values), strict=False)
        return [(squash(label), value) for label, value in pairs if value]

    def values(self, label: str) -> list[str]:
        """The values under a label, which is a pattern for it in lower case with no spaces or punctuation."""
        return list(dict.fromkeys(value for name, value in self._labelled if re.fullmatch(label, name)))
