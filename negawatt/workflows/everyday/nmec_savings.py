"""Chooses the year's NMEC method, and publishes the savings of each LCA and of the whole program."""

import numpy as np
import polars as pl

from negawatt.clock import year_dates
from negawatt.dictionary.schema import ALL
from negawatt.errors import InputError
from negawatt.intake.files import SETTINGS_FILE
from negawatt.intake.quality.issues import Issue
from negawatt.methods.attrition import attrition
from negawatt.methods.groups import Sums, combine_sums, roll_up
from negawatt.methods.nmec.accuracy import assess, choose, eligible
from negawatt.methods.nmec.estimators import UNCONTROLLED, WITH_PROFILES
from negawatt.methods.nmec.tables import hourly_savings, period_savings
from negawatt.settings.nmec import METHODS
from negawatt.workflows.context import Context
from negawatt.workflows.everyday.nmec_baselines import (
    DOMINANT,
    SCREENS,
    TOO_FEW_BATTERY_READINGS,
    nmec_settings,
)
from negawatt.workflows.inputs.names import input_file
from negawatt.workflows.steps import Check, Key, Output

_UNMEASURED = "no reporting readings, or no control"
CHECKS = {
    "savings_within_fsu_target": "The year's savings were measured, with an FSU within nmec.target_fsu.",
    "savings_have_controls": "Whole-home savings are net of what changed for everyone between the years.",
}


def assess_methods(context: Context) -> Output:
    """Each method's accuracy on held-out months, and the method that each LCA uses."""
    settings = nmec_settings(context).model_copy()
    keys = context.partitions("nmec_models", context.year)
    holdout = pl.concat(context.read(key, "holdout") for key in keys)
    measured = {str(key.lca): context.read(key, "site_savings")["method"] for key in keys}
    choices: dict[str, str | None] = dict.fromkeys(measured)
    output = Output()
    if not holdout.is_empty():
        accuracy = assess(holdout, settings)
        on_battery = settings.uncontrolled_load == "battery"
        finalists = eligible(pl.concat(measured.values()), on_battery)
        best = choose(accuracy, finalists)
        for lca, methods in measured.items():
            local = eligible(methods, on_battery)
            choices[lca] = best if best in local else choose(accuracy, local)
            if choices[lca] not in (best, None):
                action = f"measured by {choices[lca]}, not {best}, for the controls that the LCA has"
                output.issues.append(Issue(input_file(context, "customers"), "other_nmec_method", 1, action, lca))
        marks = {"eligible": pl.col("method").is_in(finalists), "chosen": pl.col("method").eq_missing(best)}
        output.tables = context.labelled({"nmec_accuracy": accuracy.with_columns(**marks)})
    rows = pl.DataFrame(list(choices.items()), {"lca": pl.String, "method": pl.String}, orient="row")
    output.tables, output.slices = {**output.tables, "choices": rows}, {"choices": ["lca"]}
    return output


def report_savings(context: Context) -> Output:
    """An LCA's savings by its chosen method, and what became of each participant."""
    method = context.read("nmec_accuracy", "choices", lca=context.lca)["method"].item()
    if method is None and not context.read("nmec_models", "measured_sites").is_empty():
        _refuse_without_controls(context)
    output = _group_savings(context, [] if method is None else [(context.upstream("nmec_models"), method)])
    customers = _customers(context, method)
    on_battery = nmec_settings(context).uncontrolled_load == "battery"
    reasons = [reason for reason in (*SCREENS, _UNMEASURED) if on_battery or reason != TOO_FEW_BATTERY_READINGS]
    remaining = customers.height - np.cumsum([(customers["dropped_for"] == reason).sum() for reason in reasons])
    steps = attrition("nmec", "participant", customers.height, dict(zip(reasons, remaining.tolist(), strict=True)))
    lca = pl.lit(context.lca)
    output.tables = {
        **output.tables,
        **context.labelled(
            {"nmec_customers": customers.with_columns(lca=lca), "attrition": steps.with_columns(lca=lca)}
        ),
        "method": pl.DataFrame({"method": [method]}, {"method": pl.String}),
    }
    return output


def _refuse_without_controls(context: Context) -> None:
    methods = nmec_settings(context).methods()
    if not set(methods) & set(UNCONTROLLED):
        minimum = context.settings.profiles.min_accounts
        needs = (
            f"{minimum} non-participants, or data/profiles.csv" if methods[0] in WITH_PROFILES else "non-participants"
        )
        raise InputError(
            SETTINGS_FILE,
            f"{methods[0]} can measure no participant in {context.lca} in {context.year}: "
            "they have no controls, or no readings in the reporting period",
            f'Add {needs} with data for the baseline and the reporting period, or set nmec.method = "auto".',
        )


def _customers(context: Context, method: str | None) -> pl.DataFrame:
    dominant = context.read("nmec_population", "dominant_sites", lca=context.lca)["meter_id"]
    controls = context.read("nmec_controls").filter(~pl.col("holdout"))
    savings = context.read("nmec_models", "site_savings").filter(pl.col("method").is_in([method]))
    sites = context.read("nmec_baselines").join(controls, "meter_id", "left").join(savings, "meter_id", "left")
    late_reason = pl.when(pl.col("meter_id").is_in(dominant.implode())).then(pl.lit(DOMINANT))
    return sites.select(
        "meter_id",
        "baseline_from",
        "reporting_from",
        pl.col("reporting_until").dt.offset_by("-1d").alias("reporting_to"),
        "baseline_coverage",
        "cvrmse",
        pl.coalesce("dropped_for", late_reason.when(pl.col("savings_kwh").is_null()).then(pl.lit(_UNMEASURED))),
        "profile",
        pl.col("controls").list.join(";").replace("", None).alias("control_ids"),
        "observed_kwh",
        "savings_kwh",
    ).sort("meter_id")


def pool_savings(context: Context) -> Output:
    """The whole program's savings, with each LCA measured by its own method."""
    lcas = context.partitions("nmec_savings", context.year)
    methods = [(context.upstream("nmec_models", lca=key.lca), context.read(key, "method").item()) for key in lcas]
    return _group_savings(context, [(key, method) for key, method in methods if method is not None])


def _group_savings(context: Context, sources: list[tuple[Key, str]]) -> Output:
    """The tables of one LCA or of all, from the partitions of `nmec_models` and the method that each uses."""
    if not sources:
        message = "No participant could be measured; the attrition table says why."
        return Output(checks=[Check(name, False, message) for name in CHECKS])
    settings, year = nmec_settings(context), year_dates(context.year, context.settings.program.first_month)
    stored = [context.read_arrays(key, "sums") for key, _ in sources]
    cells = pl.concat(context.read(key, "cells") for key, _ in sources)
    groups, membership = roll_up(cells, all_lcas=context.key.lca is None)

    def sums_of(methods: list[str]) -> Sums:
        names = [name.partition("/")[2] for name in stored[0] if name.startswith(f"{methods[0]}/")]
        pairs = list(zip(stored, methods, strict=True))
        by_cell = {name: np.concatenate([lca[f"{method}/{name}"] for lca, method in pairs]) for name in names}
        return combine_sums(membership, by_cell)

    def savings_of(sums: Sums, label: str) -> pl.DataFrame:
        rows = period_savings(groups, sums, year, settings.confidence, settings.net_to_gross)
        return rows.with_columns(method=pl.lit(label))

    used = [method for _, method in sources]
    label, sums = " + ".join(sorted(set(used))), sums_of(used)
    savings = savings_of(sums, label)
    everywhere = [name for name in METHODS if name != label and all(f"{name}/hours" in lca for lca in stored)]
    compared = (
        pl.concat([savings, *(savings_of(sums_of([name] * len(used)), name) for name in everywhere)])
        .filter(pl.all_horizontal(pl.col("period", "time_of_use", *cells.columns[1:]) == ALL))
        .drop("period", "time_of_use", "savings_kw", *cells.columns[1:])
        .with_columns(chosen=pl.col("method") == label)
    )
    all_hours = pl.col("time_of_use") == ALL
    tables = {
        "nmec_savings": savings.filter(all_hours).drop("time_of_use", "savings_kw"),
        "nmec_peak_savings": savings.filter(~all_hours),
        "nmec_hourly": hourly_savings(groups, sums, year),
        "nmec_method_savings": compared.sort("method"),
    }
    return Output(context.labelled(tables), checks=_checks(context, compared.filter("chosen")["fsu"].item(), used))


def _checks(context: Context, fsu: float, methods: list[str]) -> list[Check]:
    settings = nmec_settings(context)
    precision = "There is no FSU: that takes two sites, and savings." if np.isnan(fsu) else f"The FSU is {fsu:.0%}."
    exposed = sorted(set(methods) & set(UNCONTROLLED)) if settings.uncontrolled_load == "whole_home" else []
    warning = f"With no controls, {' and '.join(exposed)} counts any change in everyone's use as the program's."
    return [
        Check("savings_within_fsu_target", fsu <= settings.target_fsu, precision),
        Check("savings_have_controls", not exposed, warning if exposed else "Controls or battery data were used."),
    ]
