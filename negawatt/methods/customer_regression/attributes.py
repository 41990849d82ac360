"""Customer attributes that are worked out rather than listed."""

import polars as pl

from negawatt.dictionary.schema import UNKNOWN

OTHER_INDUSTRY = "Other or unknown"
# By the first two digits of the NAICS code, as in the Base Interruptible Program evaluation's section 2.2.1.
INDUSTRY_GROUPS = {
    "Agriculture, mining and construction": (11, 21, 23),
    "Manufacturing": (31, 32, 33),
    "Wholesale, transport and utilities": (22, 42, 48, 49),
    "Retail": (44, 45),
    "Offices, hotels, health and services": (51, 52, 53, 54, 55, 56, 62, 72),
    "Schools": (61,),
    "Entertainment, other services and government": (71, 81, 92),
}


def with_industry_group(customers: pl.DataFrame) -> pl.DataFrame:
    """Adds `industry_group` from `naics`, unless the customers already have one."""
    if "industry_group" in customers.columns:
        return customers
    names = {str(code): name for name, codes in INDUSTRY_GROUPS.items() for code in codes}
    sector = pl.col("naics").cast(pl.String).str.head(2)
    return customers.with_columns(industry_group=sector.replace_strict(names, default=OTHER_INDUSTRY))


def as_label(column: str) -> pl.Expr:
    """A customer column as text, with `Unknown` for a blank."""
    return pl.col(column).cast(pl.String).fill_null(UNKNOWN)
