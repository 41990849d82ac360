"""Keeps every released import path working. `MOVED` says where each module's names went."""

import importlib
import sys
from collections.abc import Callable, Mapping, Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import NamedTuple


class _Move(NamedTuple):
    modules: tuple[str, ...]
    assets: Sequence[str]
    renamed: Mapping[str, str]


def _to(*modules: str, assets: Sequence[str] = (), **renamed: str) -> _Move:
    """The modules that hold the names now, the assets that were listed in `STAGES`, and any new names."""
    return _Move(modules, assets, renamed)


MOVED = {
    "assets.ami_loads": _to(
        "workflows.inputs.ami_loads",
        assets=["ami_loads", "unlisted_loads"],
        compute="store_loads",
        compute_unlisted="store_unlisted_loads",
    ),
    "assets.baseline_accuracy": _to(
        "workflows.settlement.baseline_accuracy", assets=["baseline_accuracy"], compute="score_baselines"
    ),
    "assets.billable_usage": _to(
        "workflows.settlement.billable_usage",
        assets=["battery_discharge", "peak_usage"],
        compute_discharge="measure_discharge",
        compute_peak_usage="measure_peak_usage",
    ),
    "assets.comparison_days": _to(
        "workflows.ex_post.comparison_days",
        "workflows.participants",
        "workflows.ex_post.design",
        assets=["comparison_days"],
        compute="find_comparison_days",
    ),
    "assets.conservation": _to(
        "workflows.everyday.conservation",
        assets=["conservation"],
        compute="measure_conservation",
        applies="has_conservation",
    ),
    "assets.control_source": _to("workflows.ex_post.control_source"),
    "assets.customer_impacts": _to(
        "workflows.customer_regression.customer_impacts",
        assets=["customer_impacts"],
        compute="estimate_customer_impacts",
    ),
    "assets.customer_summaries": _to(
        "workflows.customer_regression.summaries", assets=["customer_summaries"], compute="summarize_customers"
    ),
    "assets.event_impacts": _to(
        "workflows.ex_post.event_impacts", assets=["event_impacts"], compute="estimate_event_impacts"
    ),
    "assets.ex_ante_history": _to("workflows.ex_ante.history"),
    "assets.ex_ante_impacts": _to(
        "workflows.ex_ante.impacts", assets=["ex_ante_impacts", "ex_ante_totals"], compute="forecast_impacts"
    ),
    "assets.ex_ante_inputs": _to("workflows.ex_ante.inputs", assets=["ex_ante_inputs"]),
    "assets.ex_ante_model": _to("workflows.ex_ante.model", assets=["ex_ante_model"], compute="fit_impact_model"),
    "assets.ex_ante_reconciliation": _to(
        "workflows.ex_ante.reconciliation", assets=["ex_ante_reconciliation"], compute="reconcile"
    ),
    "assets.ex_ante_reference": _to(
        "workflows.ex_ante.reference", assets=["ex_ante_reference"], compute="fit_reference_loads"
    ),
    "assets.ex_post_groups": _to("workflows.ex_post.group_results"),
    "assets.granular_profiles": _to(
        "workflows.everyday.granular_profiles",
        "workflows.profiles",
        assets=["granular_profiles", "profile_export"],
        compute="build_profiles",
        export="export_profiles",
    ),
    "assets.intake": _to(
        "workflows.inputs.intake", "workflows.inputs.names", assets=["intake"], compute="read_study_files"
    ),
    "assets.matched_controls": _to(
        "workflows.ex_post.matched_controls", assets=["matched_controls"], compute="match_controls"
    ),
    "assets.method_choice": _to("workflows.ex_post.method_choice"),
    "assets.nmec_baselines": _to(
        "workflows.everyday.nmec_baselines",
        assets=["nmec_baselines", "nmec_population"],
        compute="screen_baselines",
        compute_population="find_dominant_sites",
    ),
    "assets.nmec_controls": _to(
        "workflows.everyday.nmec_controls", assets=["nmec_controls"], compute="assign_controls"
    ),
    "assets.nmec_models": _to("workflows.everyday.nmec_models", assets=["nmec_models"], compute="run_candidate_models"),
    "assets.nmec_savings": _to(
        "workflows.everyday.nmec_savings",
        assets=["nmec_accuracy", "nmec_savings", "nmec_program_savings"],
        compute_accuracy="assess_methods",
        compute="report_savings",
        compute_program="pool_savings",
    ),
    "assets.payments": _to("workflows.settlement.payments", assets=["payments"], compute="price_payments"),
    "assets.program_impacts": _to(
        "workflows.ex_post.program_impacts", assets=["program_impacts"], compute="pool_event_impacts"
    ),
    "assets.regression_calendar": _to("workflows.customer_regression.calendar"),
    "assets.reports": _to("reports.filing", assets=["reports"], compute="write_reports"),
    "assets.results": _to("resources.publishing", assets=["results"], compute="publish_results"),
    "assets.settlement": _to(
        "workflows.settlement.baselines",
        assets=["settlement", "summed_baselines"],
        compute="settle_baselines",
        compute_summed="settle_summed_baselines",
    ),
    "assets.specification_search": _to(
        "workflows.customer_regression.specification_search",
        assets=["specification_search"],
        compute="search_specifications",
    ),
    "assets.tournament": _to("workflows.ex_post.tournament", assets=["tournament"], compute="choose_method"),
    "assets.typical_loads": _to(
        "workflows.customer_regression.typical_loads", assets=["typical_loads"], compute="learn_typical_loads"
    ),
    "assets.weather_joins": _to("workflows.inputs.weather_joins", assets=["weather_joins"], compute="join_weather"),
    "assets.weather_sensitivity": _to(
        "workflows.customer_regression.weather_sensitivity",
        assets=["weather_sensitivity"],
        compute="classify_weather_sensitivity",
    ),
    "intake.archives": _to("intake.formats.archives"),
    "intake.binary_formats": _to("intake.formats.binary"),
    "intake.catalog": _to("intake.meters.catalog"),
    "intake.categories": _to("intake.tables.categories"),
    "intake.cells": _to("intake.tables.cells"),
    "intake.clock_changes": _to("intake.meters.clock_changes"),
    "intake.control_request": _to("intake.tables.control_request"),
    "intake.customers": _to("intake.tables.customers"),
    "intake.delimited": _to("intake.formats.delimited"),
    "intake.equipment": _to("intake.tables.equipment"),
    "intake.events": _to("intake.tables.events"),
    "intake.forecasts": _to("intake.tables.forecasts"),
    "intake.green_button": _to("intake.formats.green_button"),
    "intake.headers": _to("intake.tables.headers"),
    "intake.intervals": _to("intake.meters.intervals"),
    "intake.issues": _to("intake.quality.issues"),
    "intake.ledger": _to("intake.quality.ledger"),
    "intake.limits": _to("intake.formats.limits"),
    "intake.load_flags": _to("intake.quality.load_flags"),
    "intake.merge": _to("intake.meters.merge"),
    "intake.meter_cache": _to("intake.meters.cache"),
    "intake.meter_days": _to("intake.meters.days"),
    "intake.meter_files": _to("intake.meters.files"),
    "intake.meter_headers": _to("intake.meters.headers"),
    "intake.meter_ids": _to("intake.meters.ids"),
    "intake.meter_layouts": _to("intake.meters.layouts"),
    "intake.meter_rows": _to("intake.meters.rows"),
    "intake.micro_kwh": _to("intake.meters.micro_kwh"),
    "intake.notation": _to("intake.tables.notation"),
    "intake.readings": _to("intake.meters.readings"),
    "intake.sources": _to("intake.formats.sources", Table="SourceTable"),
    "intake.spill": _to("intake.meters.spill"),
    "intake.tables": _to("intake.tables.rows", "intake.tables.files"),
    "intake.text_encodings": _to("intake.formats.text_encodings"),
    "intake.times": _to("intake.tables.times"),
    "intake.typical_years": _to("intake.weather.typical_years", "intake.formats.epw_tmy3"),
    "intake.weather": _to("intake.weather.files"),
    "intake.weather_formats": _to("intake.weather.observations", "intake.formats.noaa_isd"),
    "methods.ex_post.did": _to("methods.ex_post.estimators.did"),
    "methods.ex_post.panel": _to("methods.ex_post.estimators.panel"),
    "methods.ex_post.synthetic_control": _to("methods.ex_post.estimators.synthetic_control"),
    "pipelines.allocator": _to("pipelines.cli.allocator"),
    "pipelines.automation": _to("pipelines.sensors", "pipelines.schedules"),
    "pipelines.commands": _to("pipelines.cli.commands"),
    "pipelines.commands.check": _to("pipelines.cli.commands.check", "resources.checking"),
    "pipelines.commands.demo": _to("pipelines.cli.commands.demo"),
    "pipelines.commands.forecast_files": _to("pipelines.cli.commands.forecast_files"),
    "pipelines.commands.init": _to("pipelines.cli.commands.init"),
    "pipelines.commands.request_controls": _to("pipelines.cli.commands.request_controls"),
    "pipelines.commands.run": _to("pipelines.cli.commands.run"),
    "pipelines.commands.sample": _to("pipelines.cli.commands.sample"),
    "pipelines.commands.simulate": _to("pipelines.cli.commands.simulate"),
    "pipelines.commands.status": _to("pipelines.cli.commands.status"),
    "pipelines.commands.ui": _to("pipelines.cli.commands.ui"),
    "pipelines.console": _to("pipelines.cli.console"),
    "pipelines.progress": _to("pipelines.cli.progress"),
    "pipelines.summary": _to("pipelines.cli.summary"),
    "reports.blocks": _to(Table="TableBlock"),
    "resources.atomic": _to("atomic"),
    "resources.context": _to("resources.incremental.context", Context="RecordedContext"),
    "resources.engine": _to("resources.incremental.engine"),
    "resources.fingerprints": _to("fingerprints"),
    "resources.loads": _to("workflows.loads"),
    "resources.packing": _to("workflows.packing"),
    "resources.run_state": _to("resources.incremental.run_state"),
    "resources.stage": _to("resources.incremental.stage", "workflows.steps"),
    "resources.stamp": _to("resources.incremental.stamp"),
    "resources.withholding": _to("resources.incremental.withholding"),
    "resources.workers": _to("workflows.workers"),
}
"""By old path, less `negawatt.`."""


def _forwarder(path: str, move: _Move) -> Callable[[str], object]:
    def find(name: str) -> object:
        if name == "STAGES" and move.assets:
            stages = importlib.import_module("negawatt.assets.registry").all_stages()
            return tuple(stages[asset] for asset in move.assets)
        # A package is asked for each submodule before that is imported, and must not import others just then.
        folders = vars(sys.modules[path]).get("__path__", [])
        if not name.startswith("__") and PathFinder.find_spec(f"{path}.{name}", folders) is None:
            for module in (path, *(f"negawatt.{each}" for each in move.modules)):
                names = vars(sys.modules[path] if module == path else importlib.import_module(module))
                if (new_name := move.renamed.get(name, name)) in names:
                    return names[new_name]
        raise AttributeError(f"module {path!r} has no attribute {name!r}")

    return find


class _MovedLoader(Loader):
    """Loads an old path. `present` loads what is still there, such as a package that took a module's name."""

    def __init__(self, move: _Move, present: ModuleSpec | None) -> None:
        self._move, self._present = move, present

    def exec_module(self, module: ModuleType) -> None:
        move = self._move
        if self._present and self._present.loader:
            module.__spec__, module.__loader__ = self._present, self._present.loader
            self._present.loader.exec_module(module)
        elif len(move.modules) == 1 and not move.renamed and not move.assets:
            # The very same module, so that patching it under one name patches it under the other.
            sys.modules[module.__name__] = importlib.import_module(f"negawatt.{move.modules[0]}")
            return
        vars(module)["__getattr__"] = _forwarder(module.__name__, move)


class _MovedFinder(MetaPathFinder):
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        package, _, old_path = name.partition(".")
        if package != "negawatt" or old_path not in MOVED:
            return None
        present = PathFinder.find_spec(name, path)
        # A folder that is left with only compiled files has no loader, and a moved package's children are not its own.
        if present and (
            present.loader is None or name.rpartition(".")[0] != sys.modules[name.rpartition(".")[0]].__name__
        ):
            present = None
        spec = ModuleSpec(name, _MovedLoader(MOVED[old_path], present), origin=present.origin if present else None)
        if present:
            spec.submodule_search_locations, spec.has_location = present.submodule_search_locations, True
        return spec


def keep_old_paths() -> None:
    sys.meta_path.insert(0, _MovedFinder())
