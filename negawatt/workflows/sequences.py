"""The workflows that the Python API runs, under the names of their assets."""

from negawatt.workflows.customer_regression.calendar import has_customer_regressions
from negawatt.workflows.customer_regression.customer_impacts import estimate_customer_impacts
from negawatt.workflows.customer_regression.specification_search import search_specifications
from negawatt.workflows.customer_regression.summaries import summarize_customers
from negawatt.workflows.customer_regression.typical_loads import has_typical_loads, learn_typical_loads
from negawatt.workflows.customer_regression.weather_sensitivity import classify_weather_sensitivity, has_search
from negawatt.workflows.everyday.granular_profiles import build_profiles, has_profiles
from negawatt.workflows.ex_ante.impacts import forecast_impacts
from negawatt.workflows.ex_ante.inputs import has_forecast, has_model
from negawatt.workflows.ex_ante.model import fit_impact_model
from negawatt.workflows.ex_ante.reconciliation import reconcile
from negawatt.workflows.ex_ante.reference import fit_reference_loads
from negawatt.workflows.ex_post.comparison_days import find_comparison_days
from negawatt.workflows.ex_post.event_impacts import estimate_event_impacts
from negawatt.workflows.ex_post.matched_controls import has_matched_controls, match_controls
from negawatt.workflows.ex_post.program_impacts import pool_event_impacts
from negawatt.workflows.ex_post.tournament import choose_method, has_tournament
from negawatt.workflows.in_memory import Step
from negawatt.workflows.inputs.ami_loads import has_unlisted_meters, store_loads, store_unlisted_loads
from negawatt.workflows.inputs.intake import read_study_files
from negawatt.workflows.inputs.weather_joins import join_weather
from negawatt.workflows.participants import has_event_participants

EX_POST = {
    "intake": Step("study", read_study_files),
    "ami_loads": Step("lca", store_loads),
    "unlisted_loads": Step("year", store_unlisted_loads, has_unlisted_meters),
    "weather_joins": Step("lca", join_weather),
    "comparison_days": Step("year", find_comparison_days, has_event_participants),
    "granular_profiles": Step("lca", build_profiles, has_profiles),
    "tournament": Step("year", choose_method, has_tournament),
    "matched_controls": Step("lca", match_controls, has_matched_controls),
    "typical_loads": Step("lca", learn_typical_loads, has_typical_loads),
    "weather_sensitivity": Step("lca", classify_weather_sensitivity, has_search),
    "specification_search": Step("year", search_specifications, has_search),
    "customer_impacts": Step("lca", estimate_customer_impacts, has_customer_regressions),
    "customer_summaries": Step("year", summarize_customers, has_customer_regressions),
    "event_impacts": Step("lca", estimate_event_impacts, has_event_participants),
    "program_impacts": Step("year", pool_event_impacts, has_event_participants),
}
EX_ANTE = {
    "ex_ante_reference": Step("lca", fit_reference_loads, has_model),
    "ex_ante_model": Step("year", fit_impact_model, has_model),
    "ex_ante_impacts": Step("lca", forecast_impacts, has_forecast),
    "ex_ante_totals": Step("year", forecast_impacts, has_forecast),
    "ex_ante_reconciliation": Step("year", reconcile, has_model),
}
