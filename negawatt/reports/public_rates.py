"""What the public version may show of a rate: the whole program of homes, in the months that have enough of them."""

import polars as pl

from negawatt.dictionary.schema import PERCENTILES
from negawatt.reports.edition import Edition
from negawatt.reports.suppression import Rule

_IMPACTS = " ".join(
    ["customers observed_kw reference_kw impact_kw se_kw reference_mw impact_mw", *(each.name for each in PERCENTILES)]
)
RATE_COLUMNS = {
    "rate_impacts": f"month day_type hour_ending period temp_f {_IMPACTS}",
    "rate_periods": f"months day_type period impact_pct {_IMPACTS}",
    "rate_energy": "months customers counterfactual_kwh savings_kwh margin_kwh savings_pct peak_savings_kwh "
    "peak_margin_kwh shifted_kwh",
    "rate_bills": "months customers old_bill_usd rate_change_usd response_change_usd response_margin_usd "
    "bill_change_usd bill_margin_usd rate_gain_pct rate_lose_pct gain_pct lose_pct",
    "peak_days": "date reason temp_f",
}
_LEFT_OUT = {
    "rate_impacts": "a rate's results for any group but the whole program, or for a month with too few homes",
    "nmec_impacts": "savings by day type and hour",
    "everyday_forecast": "the forecast of everyday impacts",
}


def public_rates(full: Edition, rule: Rule) -> dict[str, pl.DataFrame]:
    """Nothing where one customer's share matters, since a rate's results do not record it."""
    hours = full.whole_program("rate_impacts")
    if hours.is_empty() or rule.max_share is not None:
        return {}
    shown = hours.filter(pl.col("meters").min().over("month") >= rule.min_meters)
    if shown.is_empty():
        return {}
    # A total less its public months would be the months that are withheld.
    month = pl.col("months").str.slice(5).cast(pl.Int32, strict=False)
    is_safe = month.is_in(shown["month"].implode()).fill_null(shown.height == hours.height)
    totals = [name for name in ("rate_periods", "rate_energy", "rate_bills") if name in full.tables]
    tables = {name: full.whole_program(name).filter(is_safe) for name in totals}
    return tables | {"rate_impacts": shown} | {name: full.tables[name] for name in {"peak_days"} & full.tables.keys()}


def everyday_withheld(full: Edition) -> str:
    """The sentence that says which of these results are only in the confidential version, if it has any."""
    absent = [text for name, text in _LEFT_OUT.items() if name in full.tables]
    return f"Only the confidential version has {'; '.join(absent)}." if absent else ""
