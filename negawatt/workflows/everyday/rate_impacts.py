"""Measures a rate in each LCA, and adds the LCAs up."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from negawatt.arrays import Array, Dates, Integers, Mask, mean_of_known
from negawatt.clock import program_years
from negawatt.dictionary.schema import ALL
from negawatt.intake.quality.issues import Issue
from negawatt.methods.attrition import attrition
from negawatt.methods.customers import control_pool, mask_excluded_days
from negawatt.methods.groups import Sums, cell_positions, combine_sums, finest_cells, indicator, roll_up
from negawatt.methods.rates.by_lot import ByLot
from negawatt.methods.rates.comparison import Contrast, Homes
from negawatt.methods.rates.matched import Matched
from negawatt.methods.rates.months import DAY_TYPES, FEWEST_DAYS_A_MONTH, WEEKDAY, Months
from negawatt.methods.rates.sums import group_sums
from negawatt.methods.rates.tables import Totals, hourly_impacts
from negawatt.methods.rates.tariff import RateYear
from negawatt.settings.rate import RateSettings
from negawatt.workflows.context import Context
from negawatt.workflows.everyday import rate_checks
from negawatt.workflows.everyday.peak_days import months_of_year
from negawatt.workflows.inputs.names import input_file, named_columns
from negawatt.workflows.inputs.weather_joins import open_weather
from negawatt.workflows.loads import Loads, open_loads
from negawatt.workflows.packing import pack_arrays
from negawatt.workflows.participants import enrolled_in_year
from negawatt.workflows.steps import Output

_WORKING_COPIES = 2
_HOMES_FOR_A_TYPICAL_DAY = 300


def rate_settings(context: Context) -> RateSettings:
    assert context.settings.rate is not None, "A rate's stages apply only where the section is present"
    return context.settings.rate.model_copy()


def on_the_rate(context: Context) -> pl.DataFrame:
    """The partition's customers who were on the rate on some day with data this year."""
    days = context.input("data_days", program_year=context.year)["date"]
    enrolled = enrolled_in_year(context)
    if days.is_empty():
        return enrolled.clear()
    return enrolled.filter(pl.col("enrolled_on") <= days.max(), (pl.col("left_on") > days.min()).fill_null(True))


def measures_a_rate(context: Context) -> bool:
    """Whether the partition has anything to estimate."""
    if context.settings.rate is None or on_the_rate(context).is_empty():
        return False
    days = context.input("data_days", program_year=context.year)["date"]
    return bool((days.dt.month_start().value_counts()["count"] >= FEWEST_DAYS_A_MONTH).any())


def measure_rate(context: Context) -> Output:
    """An LCA's impacts, energy and bills by segment, and the sums that they come from."""
    rate, roster = rate_settings(context), context.input("roster", program_year=context.year, lca=context.lca)
    participants, lot = on_the_rate(context), None
    if drawn_by := context.settings.ex_post.randomized_by:
        (lot,) = named_columns(context, roster.columns, "ex_post.randomized_by", [drawn_by])
    others = control_pool(roster) if lot is None else roster.drop_nulls(lot)
    customers = pl.concat([participants, others]).unique("meter_id").sort("meter_id")
    year = RateYear.of(months_of_year(context), rate)
    homes, temp_f, issues = _read_homes(context, customers, rate, compares_all=lot is not None)
    design: Matched | ByLot = (
        _match(context, customers, homes)
        if lot is None
        else ByLot(homes, customers[lot].rank("dense").fill_null(0).to_numpy().astype(np.intp))
    )
    own_months = range(len(homes.months) - len(year.months.starts), len(homes.months))
    contrasts = [[design.contrast(month, kind) for kind in range(len(DAY_TYPES))] for month in own_months]

    is_participant = customers["meter_id"].is_in(participants["meter_id"].implode()).to_numpy()
    cells, _ = finest_cells(participants, ["lca", *context.settings.program.segments])
    groups, _ = roll_up(cells, all_lcas=False)
    by_group = [
        group_sums(homes, year, contrasts, temp_f, _members(customers, each)) for each in groups.rows(named=True)
    ]
    sums = {name: np.stack([each[name] for each in by_group]) for name in by_group[0]}

    steps, more_issues = _attrition(context, customers["meter_id"], is_participant, design, contrasts)
    evidence = {
        "gaps": _gaps(design, year),
        "coverage": _coverage(design, own_months, groups, sums),
        "attrition": steps,
    }
    output = _results(context, groups, sums, year, evidence)
    stored = context.labelled({"attrition": steps.with_columns(lca=pl.lit(context.lca))})
    output.tables = {**output.tables, **evidence, **stored, "groups": groups, **pack_arrays("sums", sums)}
    output.issues = issues + more_issues
    return output


def pool_rate(context: Context) -> Output:
    """The whole program: each group is the sum of that group in every LCA."""
    keys = context.partitions("rate_impacts", context.year)
    by_lca = [context.read_arrays(key, "sums") for key in keys]
    parts = pl.concat(context.read_all("rate_impacts", "groups")).with_columns(lca=pl.lit(ALL))
    groups, _ = finest_cells(parts, parts.columns)
    stacked = {name: np.concatenate([each[name] for each in by_lca]) for name in by_lca[0]}
    sums = combine_sums(indicator(cell_positions(parts, groups), groups.height), stacked)
    evidence = {name: pl.concat(context.read_all("rate_impacts", name)) for name in ("gaps", "coverage", "attrition")}
    if not sums["counted"].any():
        rate_checks.refuse_if_latest(context, evidence["attrition"])
    return _results(context, groups, sums, RateYear.of(months_of_year(context), rate_settings(context)), evidence)


def _results(
    context: Context, groups: pl.DataFrame, sums: Sums, year: RateYear, evidence: dict[str, pl.DataFrame]
) -> Output:
    totals, pretrends = Totals(groups, sums, year), rate_checks.pretrends(evidence["gaps"])
    tables = {
        "rate_impacts": hourly_impacts(groups, sums, year),
        "rate_periods": totals.periods(),
        "rate_energy": totals.energy(),
        "rate_pretrends": pretrends.with_columns(lca=pl.lit(context.key.lca or ALL)),
    }
    tables |= {"rate_bills": totals.bills()} if year.has_prices else {}
    checks = rate_checks.check_rate(context, pretrends, evidence["coverage"], evidence["attrition"])
    return Output(context.labelled(tables), checks=checks)


def _members(customers: pl.DataFrame, group: dict[str, str]) -> Mask:
    shared = [(customers[name] == value).to_numpy() for name, value in group.items() if value != ALL]
    return np.asarray(np.all(shared, axis=0))


@dataclass(frozen=True)
class _Shard:
    customers: pl.DataFrame
    loads: Loads
    excluded_days: pl.DataFrame
    months: Months
    typical_kw: Array | None = None

    def read_kw(self) -> tuple[Array, Integers]:
        """Loads with gaps on excluded days and on days of zeros, and each home's count of the latter."""
        kw = self.loads.hourly_kw(self.customers["meter_id"])
        is_silent = np.asarray((kw == 0).all(axis=2))
        kw[is_silent] = np.nan
        mask_excluded_days(kw, self.customers, self.loads.dates, self.excluded_days)
        return kw, is_silent.sum(axis=1)


def _summarize(shard: _Shard) -> tuple[Array, Integers]:
    assert shard.typical_kw is not None
    kw, silent_days = shard.read_kw()
    return shard.months.mean_loads(kw, shard.typical_kw), silent_days


def _months_since(context: Context, first: Dates) -> Months:
    """From a year before the earliest of some moves to the end of this program year."""
    start = (first.min() - 12).astype("datetime64[D]")
    (first_year,) = program_years(np.array([start]), context.settings.program.first_month)
    keys = [key for key in context.partitions("peak_days") if first_year <= (key.year or 0) <= context.year]
    days = pl.concat(context.read(key, "days") for key in keys)
    return Months.of(days.filter(pl.col("date") >= min(start, months_of_year(context).dates[0]).item()))


def _read_homes(
    context: Context, customers: pl.DataFrame, rate: RateSettings, compares_all: bool
) -> tuple[Homes, Array, list[Issue]]:
    """The customers' monthly loads, the `station x month x kind x 24` temperatures, and what was set aside."""
    moved = customers["enrolled_on"].to_numpy().astype("datetime64[M]")
    months = _months_since(context, moved[~np.isnat(moved)])
    years = np.unique(program_years(months.dates, context.settings.program.first_month)).tolist()
    excluded = pl.concat(context.input("excluded_days", program_year=year) for year in years)
    loads, weather = open_loads(context, months.dates), open_weather(context, months.dates)

    stored = context.input("stored_meters", program_year=context.year, lca=context.lca)["meter_id"]
    sample = (customers if compares_all else control_pool(customers)).filter(pl.col("meter_id").is_in(stored.implode()))
    sample = customers if sample.is_empty() else sample
    sample = sample.gather_every(-(-sample.height // _HOMES_FOR_A_TYPICAL_DAY))
    typical_kw = mean_of_known(_Shard(sample, loads, excluded, months).read_kw()[0], 0)
    slices = context.workers.shards(customers.height, _WORKING_COPIES * loads.bytes_a_meter)
    shards = (_Shard(customers[rows], loads, excluded, months, typical_kw) for rows in slices)
    kw, silent_days = (
        np.concatenate(each) for each in zip(*context.map_shards(_summarize, shards, len(slices)), strict=True)
    )

    station, temp_f = weather.positions(customers["station_id"]), months.means(weather.temp_f)
    issues = [
        Issue("data/meters", "day_of_zeros", int(silent_days.sum()), "treated as a gap in the rate's impacts", each)
        for each in customers["meter_id"].filter(silent_days > 0).head(1)
    ]
    return Homes.of(customers, kw, months, station, temp_f, rate), temp_f, issues


def _match(context: Context, customers: pl.DataFrame, homes: Homes) -> Matched:
    matching = context.settings.matching
    exact = named_columns(context, customers.columns, "matching.exact", matching.exact)
    as_text = customers.with_columns(pl.col(exact).cast(pl.String).fill_null(""))
    _, strata = finest_cells(as_text, list(dict.fromkeys(["lca", *exact])))
    distance = "euclidean" if matching.distance == "auto" else matching.distance
    return Matched.of(homes, strata, matching.controls, distance, rate_settings(context).min_months_before)


def _attrition(
    context: Context, ids: pl.Series, is_participant: Mask, design: Matched | ByLot, contrasts: list[list[Contrast]]
) -> tuple[pl.DataFrame, list[Issue]]:
    """The steps by which participants were left unmeasured."""
    is_measured = np.zeros(len(ids), bool)
    for found in filter(None, (month[WEEKDAY](np.ones(len(ids), bool)) for month in contrasts)):
        is_measured[found.measured] = True
    if isinstance(design, Matched):
        passed = {
            rate_checks.TOO_FEW_MONTHS: design.months_before >= rate_settings(context).min_months_before,
            rate_checks.NO_CONTROL: (design.control >= 0).any(axis=(0, 2)),
            rate_checks.NO_MONTH: is_measured,
        }
    else:
        passed = {rate_checks.NO_LOT: design.lot > 0, rate_checks.NO_CONTRAST: is_measured}
    left = np.logical_and.accumulate([is_participant, *passed.values()])
    steps = attrition(
        "rate", "participant", int(left[0].sum()), dict(zip(passed, left[1:].sum(1).tolist(), strict=True))
    )
    findings = [
        ("unmeasured_on_rate", "counted, and given the same percent impact if there is one", left[0] & ~left[-1])
    ]
    if isinstance(design, Matched):
        findings.append(("too_few_controls_in_stratum", "matched within the LCA", design.fell_back))
    file = input_file(context, "customers")
    return steps, [
        Issue(file, kind, int(rows.sum()), action, ids.filter(rows)[0]) for kind, action, rows in findings if rows.any()
    ]


def _gaps(design: Matched | ByLot, year: RateYear) -> pl.DataFrame:
    """Totals over the customers, which add across LCAs."""
    rows = []
    for kind, customers, load_kw, gap_kw, variance, freedom in design.gaps():
        totals = np.column_stack([customers * load_kw, customers * gap_kw, customers**2 * variance]).tolist()
        rows += [(kind, name, customers, *own, freedom) for name, own in zip((year.names[0], ALL), totals, strict=True)]
    return pl.DataFrame(rows, rate_checks.GAPS, orient="row")


def _coverage(design: Matched | ByLot, months: range, groups: pl.DataFrame, sums: Sums) -> pl.DataFrame:
    """Customer-months on weekdays: on the rate, with an estimate, and with a baseline from another time of year."""
    total, homes, off_season = int(sums["customers"].sum(axis=(1, 2)).argmax()), design.homes, 0.0
    for month in months if isinstance(design, Matched) else ():
        assert isinstance(design, Matched)
        baseline = design.baselines(month, WEEKDAY)
        is_other = (homes.months[month] - homes.months[baseline]).astype(int) % 12 != 0
        off_season += homes.weight @ (is_other & (baseline >= 0))
    whole = homes.weight @ (homes.on_rate[:, months.start :, WEEKDAY] == 1)
    blank = whole[sums["counted"][total, :, WEEKDAY] == 0].sum()
    return pl.DataFrame({"lca": groups["lca"][0], "on_rate": whole.sum(), "blank": blank, "off_season": off_season})
