"""Finds the scale of a temperature column, from what its file says."""

import re

from negawatt.intake.tables.headers import column_name

_SCALES = {"F": "f|degf|fahrenheit", "C": "c|degc|celsius|centigrade", "K": "k|degk|kelvin"}


def scale_in(text: str) -> str | None:
    """`F`, `C` or `K`, if a header such as `temperature_2m (°C)` names one."""
    words = column_name(text).split("_")
    return next((scale for scale, names in _SCALES.items() if any(re.fullmatch(names, word) for word in words)), None)
