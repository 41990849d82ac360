"""Each method in words and as an equation. One that is not listed is only named."""

from typing import NamedTuple


class Method(NamedTuple):
    description: str
    equation: str = ""
    """`_{...}` is a subscript."""
    terms: str = ""


_MINUS, _TIMES = "\N{MINUS SIGN}", "\N{MULTIPLICATION SIGN}"

EX_POST = {
    "matched_regression": Method(
        "bias-corrected matching (Abadie and Imbens, 2011). A ridge regression, fitted on non-participants, predicts "
        "each hour of a customer's event day from its loads on other days. The matched controls' errors then correct "
        "the participants' predictions",
        f"Impact_{{h}} = mean(C_{{h}} {_MINUS} Predicted C_{{h}}) {_MINUS} mean(P_{{h}} {_MINUS} Predicted P_{{h}})",
        "Here P and C are the loads of participants and of their controls in hour h of the event day. No participant's "
        "load on an event day enters the prediction, unless a same-day adjustment is used.",
    ),
    "randomized": Method(
        "a comparison of groups that were drawn by lot",
        f"Impact_{{h}} = (Y_{{h,spared}} {_MINUS} Y_{{h,called}}) / (Q_{{called}} {_MINUS} Q_{{spared}})",
        "Here Y is the mean load in hour h of the lots that were called, or spared, after adjusting for each "
        "customer's other days. Q is the share of them who took part, so the divisor is 1 where lots are called "
        "whole. Where only some accept an offer, the result is the impact on those who did.",
    ),
    "matched_panel": Method(
        "a panel regression for each hour, which compares participants with their matched controls on the event day "
        "and on comparison days",
        "Load_{id} = a + b P_{i} + c E_{d} + f P_{i} E_{d} + g D_{id} + h P_{i} D_{id} + s M_{id} + e_{id}",
        "Here i is a customer and d a day. P marks participants and E the event day, D is degrees from 65 °F, and M is "
        "the load shortly before the event, where a same-day adjustment is used. The impact is minus f.",
    ),
    "did": Method(
        "a difference in differences: the gap between participants and their controls on the event day, against the "
        "same gap on comparison days",
        f"Reference_{{h}} = P_{{h,usual}} + r_{{h}} (C_{{h,event}} {_MINUS} C_{{h,usual}}) + s_{{h}} X",
        "Here P and C are the mean loads of participants and controls in hour h, on the event day or on the usual "
        "comparison day. In the ratio form, r is participants' usual load over their controls'; otherwise it is 1. "
        "With a same-day adjustment, X is how far participants ran above that reference shortly before the event.",
    ),
    "synthetic_control": Method(
        "a synthetic control: a regression of participants' mean load on that of non-participants, fitted on days with "
        "no event",
        "P_{dh} = a_{h} + b C_{dh} + c S_{dh} + g D_{dh} + f(T_{dh}) + e_{dh}",
        "Here P and C are the mean loads of participants and controls on day d in hour h. S is sunshine, D is degrees "
        "above 65 °F, and f is a spline in the mean temperature of the last 18 hours. Terms without data are left out. "
        "The reference load is the prediction for the event day.",
    ),
    "customer_regression": Method(
        "a regression for each customer, which predicts its load from the calendar and weather of days with no event",
        "Load_{dh} = a_{h} + b_{dh} E_{d} + c_{h} W_{dh} + m_{h} M_{d} + g_{h} K_{d} + e_{dh}",
        "Here d is a day and h an hour. E marks each event day, W is the weather variables, M is the morning's load, "
        "and K is the calendar: the day of the week, the month and other programs' events. The impact is minus b, "
        "and a group's impact adds up its customers'.",
    ),
}
BLEND = Method(
    "a blend of models for each customer, which predict its load in each hour from the same hour on days with no event",
    "Reference_{h} = \N{GREEK CAPITAL LETTER SIGMA}_{d} w_{dh} Load_{dh} + s_{h} X",
    "Here w is the weight of day d, which depends on how like the event day it is in weather and in the calendar. The "
    "weights come from Gaussian process models of all participants' summed load. X is how far the customer ran above "
    "its prediction earlier on the event day, in hours that the event did not move. A group's impact adds up its "
    "customers'.",
)
"""Customer regressions that are left to `auto`."""
EX_ANTE = {
    "auto": Method(
        "a regression of ex post impacts on the load that is there to shed",
        f"Impact_{{gh}} = (r + r_{{hour}} + r_{{LCA}} + r_{{segment}}) {_TIMES} Driver_{{gh}}",
        "The rate r varies by hour of the event, LCA and segment, and each variation is pulled toward zero. The driver "
        "is a weighted mean of candidates, such as the reference load and its weather-driven part. It is 1 in the "
        "average hour of past events.",
    ),
    "battery": Method(
        "what the batteries were measured to deliver in each hour of an event, within their power and energy",
        "Impact_{h} = min(Measured_{h}, Power, Energy left_{h})",
    ),
    "temperature": Method(
        "a regression of ex post impacts on temperature",
        "Impact_{gh} = a_{gh} + b_{gh} D_{h}",
        "Here D is the degrees of cooling or heating in hour h. The constant and slope vary by group g, and in the "
        "first and last hours of an event. The rebound after an event is a share of its last hour's impact.",
    ),
    "percent": Method(
        "the ex post impact as a percentage of the reference load",
        f"Impact_{{gh}} = p_{{gh}} {_TIMES} Reference_{{gh}}",
        "Here p is group g's total impact over its total reference load, in that hour of past events.",
    ),
    "firm_service_level": Method(
        "each customer's past achievement of its firm service level (FSL)",
        f"Impact_{{ih}} = A_{{i}} {_TIMES} max(Reference_{{ih}} {_MINUS} FSL_{{i}}, 0)",
        "Here A is customer i's achievement rate in its latest informative event, or the average rate if it had none.",
    ),
    "derate": Method("an assumed share of the reference load", f"Impact_{{h}} = share {_TIMES} Reference_{{h}}"),
}
REFERENCE_LOAD = Method(
    "Reference loads come from a regression for each hour, on weekdays with no event.",
    f"Load_{{h}} = level_{{month}} + a (T {_MINUS} 65)_{{+}} + b (M {_MINUS} 65)_{{+}} + c (M {_MINUS} 80)_{{+}} + d "
    f"(60 {_MINUS} M)_{{+}}",
    "Here T is the hour's temperature in °F and M the day's mean. A plus sign means that a negative value counts as "
    "zero.",
)
NMEC = {
    "caltrack_profile": "CalTRACK hourly models, corrected by the change in a granular profile",
    "towt_profile": "time-of-week and temperature models with a granular profile as a term",
    "matched_did": "a difference in differences with matched controls",
    "caltrack_matched": "CalTRACK hourly models, corrected by the change in matched controls",
    "towt": "time-of-week and temperature models, with no control group",
    "caltrack": "CalTRACK hourly models, with no control group",
}
SAVINGS = Method(
    "",
    f"Savings_{{t}} = Counterfactual_{{t}} {_MINUS} Metered_{{t}}",
    "The counterfactual in hour t is what the customer would have used had it gone on as in the year before it "
    "enrolled.",
)
RANDOMIZED_ERRORS = "Standard errors come from the scatter between customers within the lots."
ERRORS = {
    "scaled": "Standard errors come from placebo runs on days with no event, scaled to the event day's load or scatter "
    "and widened for any bias that those days show. Intervals are from Student's t distribution.",
    "constant": "Standard errors are the root mean square of placebo runs on the comparison days, and intervals are "
    "normal.",
    "summed": "Standard errors add up the customers' own regression variances, as if their errors were independent.",
}
