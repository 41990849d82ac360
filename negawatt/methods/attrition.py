"""Counts the customers that each step of an analysis drops."""

from collections.abc import Mapping

import polars as pl


def attrition(analysis: str, role: str, listed: int, remaining_after: Mapping[str, int]) -> pl.DataFrame:
    """Rows of the `attrition` table, from each reason for dropping customers and the number left after it."""
    remaining = pl.Series([listed, *remaining_after.values()], dtype=pl.Int32)
    return pl.DataFrame(
        {
            "analysis": analysis,
            "role": role,
            "step": pl.int_range(len(remaining), dtype=pl.Int32, eager=True),
            "reason": ["listed", *remaining_after],
            "dropped": -remaining.diff().fill_null(0),
            "remaining": remaining,
        }
    )
