"""Whether a rate's impacts can be trusted, in words that say what to do if not."""

import numpy as np
import polars as pl
from scipy import special

from negawatt.arrays import ratio
from negawatt.dictionary.schema import ALL
from negawatt.errors import InputError
from negawatt.intake.files import SETTINGS_FILE
from negawatt.workflows.context import Context
from negawatt.workflows.inputs.names import input_file
from negawatt.workflows.steps import Check

CHECKS = {
    "groups_ran_parallel": "Before the move, customers on the rate did not drift away from their comparison group.",
    "rate_has_a_year_before": "Matched customers are compared with the same month of the year before their move.",
    "rate_customers_measured": "The impacts rest on most of the customers who were on the rate.",
}
TOO_FEW_MONTHS = "too few months of readings before the move"
NO_CONTROL = "no control with readings"
NO_MONTH = "no whole month of readings on the rate"
NO_LOT = "no lot"
NO_CONTRAST = "no readings, or no lot to compare with"
GAPS = pl.Schema(
    {"measure": pl.String(), "period": pl.String()}
    | dict.fromkeys(("customers", "load_kw", "gap_kw", "variance", "freedom"), pl.Float64())
)

_FALSE_ALARMS = 0.01
_SMALLEST_GAP_OF_LOAD = 0.01
_MOST_UNMEASURED = 0.2
_MOST_OFF_SEASON = 0.05


def pretrends(gaps: pl.DataFrame) -> pl.DataFrame:
    """Rows of `rate_pretrends`, from the totals of one LCA or of several."""
    totals = gaps.group_by("measure", "period", maintain_order=True).sum()
    se_kw, freedom = totals["variance"].sqrt().to_numpy(), totals["freedom"].to_numpy()
    p_value = 2 * special.stdtr(freedom, -np.abs(ratio(totals["gap_kw"].to_numpy(), se_kw)))
    rows = totals.with_columns(se_kw=se_kw, p_value=p_value).drop("variance", "freedom")
    return rows.with_columns(pl.col("load_kw", "gap_kw", "se_kw") / pl.col("customers")).fill_nan(None)


def check_rate(context: Context, gaps: pl.DataFrame, coverage: pl.DataFrame, steps: pl.DataFrame) -> list[Check]:
    """The checks of an LCA or of the whole program."""
    return [_parallel(context, gaps), _year_before(coverage), _measured(context, coverage, steps)]


def _parallel(context: Context, gaps: pl.DataFrame) -> Check:
    name = "groups_ran_parallel"
    if gaps.is_empty():
        return Check(name, True, "Not tested: there are too few months of readings from before the move.")
    # Every LCA is tested, so each gets a share of the chance of a false alarm.
    tests = gaps.height * (len(context.partitions("rate_impacts", context.year)) if context.key.lca else 1)
    is_large = pl.col("gap_kw").abs() > _SMALLEST_GAP_OF_LOAD * pl.col("load_kw")
    apart = gaps.filter(pl.col("p_value") < _FALSE_ALARMS / tests, is_large).sort("p_value")
    gap = (gaps if apart.is_empty() else apart).row(0, named=True)
    hours = "over the whole day" if gap["period"] == ALL else f"in {gap['period']} hours"
    size = f"{gap['gap_kw']:+.3f} kW{' a year' * (gap['measure'] == 'trend')} (standard error {gap['se_kw']:.3f})"
    verb = "drifted from" if gap["measure"] == "trend" else "differed from"
    found = f"Before the move, weekday load {hours} {verb} the comparison group's by {size}"
    if apart.is_empty():
        return Check(name, True, f"{found}, which is within chance or under 1% of the load.")
    if drawn_by := context.settings.ex_post.randomized_by:
        advice = f"Impacts may be biased if {drawn_by} was not drawn by lot. Check how it was assigned."
    else:
        advice = (
            f"If that went on, a year later the reduction is {'under' if gap['gap_kw'] > 0 else 'over'}stated by about "
            f"{abs(gap['gap_kw']):.3f} kW, which the intervals do not allow for. Find what else changed for these "
            "customers (solar, a vehicle, another program), and add that column to matching.exact."
        )
    return Check(name, False, f"The two groups did not run parallel. {found}. {advice}")


def _year_before(coverage: pl.DataFrame) -> Check:
    on_rate, blank, off_season = coverage.select("on_rate", "blank", "off_season").sum().row(0)
    share = off_season / max(on_rate - blank, 1e-9)
    if share <= _MOST_OFF_SEASON:
        return Check("rate_has_a_year_before", True, "No impact leans on a baseline from another time of year.")
    message = (
        f"There is less than a year of readings from before the move, so {share:.0%} of customer-months are compared "
        "with another time of year. If customers on the rate heat or cool differently from their controls, those "
        "impacts are biased, and the intervals do not allow for it. Add the twelve months before each move."
    )
    return Check("rate_has_a_year_before", False, message)


def _measured(context: Context, coverage: pl.DataFrame, steps: pl.DataFrame) -> Check:
    name = "rate_customers_measured"
    listed, lost = int(steps.filter(step=0)["remaining"].sum()), int(steps["dropped"].sum())
    on_rate, blank = coverage.select("on_rate", "blank").sum().row(0)
    found = f"{listed - lost:,} of the {listed:,} customers on the rate were measured."
    if lost <= _MOST_UNMEASURED * listed and not blank:
        return Check(name, True, found)
    cause, fix = _main_cause(context, steps)
    if lost == listed:
        return Check(name, False, f"The rate has no impacts here: {cause}. {fix}")
    if lost > _MOST_UNMEASURED * listed:
        found += f" The others are given the same percent impact, though they may differ: {cause}. {fix}"
    if blank:
        found += (
            f" {blank / on_rate:.1%} of customer-months are in an LCA and month with no estimate, for want of readings "
            "or of a comparison group then, and the year's energy and bills leave out months that have none."
        )
    return Check(name, False, found)


def _main_cause(context: Context, steps: pl.DataFrame) -> tuple[str, str]:
    reason, count = steps.group_by("reason").agg(pl.col("dropped").sum()).sort("dropped", "reason").row(-1)
    assert context.settings.rate is not None
    lot, months = context.settings.ex_post.randomized_by, context.settings.rate.min_months_before
    cause, fix = {
        TOO_FEW_MONTHS: (
            f"too little data from before the move (under {months} whole months in the year before enrolled_on)",
            "Add their readings, and the pool's, for the twelve months before they moved.",
        ),
        NO_CONTROL: (
            "no control in their LCA with readings from before and after the move",
            "Add customers who stayed on the old rate, with a blank enrolled_on, and their readings.",
        ),
        NO_LOT: (f"no value of {lot}", "Give every customer in the trial one, controls too."),
        NO_CONTRAST: (
            f"no readings, or no value of {lot} that was on the rate clearly less than theirs",
            f"Give the controls a value of {lot} too, and leave enrolled_on blank for those who did not move.",
        ),
    }.get(reason, (NO_MONTH, "Add their readings, and the pool's, for a whole calendar month on the rate."))
    return f"{count:,} {'has' if count == 1 else 'have'} {cause}", fix


def refuse_if_latest(context: Context, steps: pl.DataFrame) -> None:
    """Stops a study whose latest year measures no one. An earlier year may be there only as a baseline."""
    if context.year == max(key.year or 0 for key in context.partitions("rate_impacts")):
        cause, fix = _main_cause(context, steps)
        file = SETTINGS_FILE if context.settings.ex_post.randomized_by else input_file(context, "customers")
        raise InputError(file, f"no customer on the rate can be measured in {context.year}: {cause}", fix)
