"""What a profile's name says about whom it suits. Names are all that a published profile carries."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from negawatt.arrays import Array, Integers
from negawatt.methods.profiles.segments import (
    ALL_HOMES,
    HEAT,
    LEVEL_SEPARATOR,
    MERGED_SEPARATOR,
    SOLAR,
    USAGE,
    home_kinds,
)
from negawatt.methods.profiles.series import Profiles

_NAME = re.compile(
    LEVEL_SEPARATOR.join([r"(\d+)", "(.+)", f"((?:{HEAT}|{SOLAR}|{USAGE}|{ALL_HOMES})[^/]*)", r"shape \d+"])
)
OTHER_CLIMATE = 2
_MOST_FOREIGN_REGRESSORS = 12
_LEAST_OVERLAP = 0.98


class Segment(NamedTuple):
    defined_in: str
    climate: str
    size_class: str


def segment_of(name: str) -> Segment | None:
    """None for a name that this product did not make."""
    found = _NAME.fullmatch(name)
    return Segment(*found.groups()) if found else None


def mismatch(traits: pl.DataFrame, names: Sequence[str]) -> Integers:
    """`customer x profile`: 2 for another climate group, plus 1 for another kind of home."""
    penalty, kinds = np.zeros((traits.height, len(names)), int), home_kinds(traits)
    for position, segment in enumerate(map(segment_of, names)):
        if segment:
            in_climate = traits["climate"].is_in([segment.climate, *segment.climate.split(MERGED_SEPARATOR)])
            covered = [kind for kind in (HEAT, SOLAR, USAGE) if kind in segment.size_class]
            in_class = kinds.is_in(covered or [HEAT, SOLAR, USAGE])
            penalty[:, position] = OTHER_CLIMATE * ~in_climate.to_numpy() + ~in_class.to_numpy()
    return penalty


def regressor_groups(profiles: Profiles, assigned: int) -> tuple[tuple[int, ...], ...]:
    """The profiles to average into each regressor, for a site that was assigned one of them.

    They are the size classes of its climate group. Profiles named in some other way each stand alone.
    """
    known = ~np.isnan(profiles.kw)
    overlaps = known[:, known[assigned]].mean(axis=1) >= _LEAST_OVERLAP
    segments = {int(each): segment_of(profiles.names[each]) for each in np.flatnonzero(overlaps)}
    if (own := segments[assigned]) is None:
        return tuple((each,) for each in (segments if len(segments) <= _MOST_FOREIGN_REGRESSORS else [assigned]))
    classes = sorted({segment for segment in segments.values() if segment and segment[:2] == own[:2]})
    return tuple(tuple(each for each, segment in segments.items() if segment == wanted) for wanted in classes)


def regressors_kw(profiles: Profiles, groups: Sequence[Sequence[int]]) -> Array:
    """`regressor x date x 24`. The plain mean is used, so that no weight changes from one year to the next."""
    return np.stack([profiles.kw[list(group)].mean(axis=0) for group in groups])
