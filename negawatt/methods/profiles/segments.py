"""Divides non-participants into segments, and pairs each member with an alternate.

Source: PG&E's "Energy Efficiency Summer Reliability Program Population-Level NMEC M&V Plan", Table 8.
"""

import warnings
from collections.abc import Iterator

import numpy as np
import polars as pl

from negawatt.arrays import Array, Integers, ratio

LEVEL_SEPARATOR = " / "
MERGED_SEPARATOR = " + "
HEAT, SOLAR, USAGE = "electric heat", "solar", "usage"
ALL_HOMES = "all homes"


def home_kinds(traits: pl.DataFrame) -> pl.Series:
    """Whether each home is classed by its electric heat, its solar size or its usage."""
    kind = pl.when("electric_heat").then(pl.lit(HEAT)).when(pl.col("solar_kw") > 0).then(pl.lit(SOLAR))
    return traits.select(kind=kind.otherwise(pl.lit(USAGE))).to_series()


def define_profiles(traits: pl.DataFrame, shape_kw: Array, smallest: int, clusters: int, label: str) -> pl.DataFrame:
    """Rows of `profile, member, alternate`, as positions among the accounts; an odd account out has no alternate.

    `traits` has `climate, electric_heat, solar_kw`, and `shape_kw` is each account's mean day, `account x 24`.
    Each level is merged until its parts have `smallest` accounts, and only then split by the next.
    """
    pairs = []
    for climate, in_climate in merge_small(traits["climate"], shape_kw, smallest):
        classes = _size_classes(traits[in_climate], shape_kw[in_climate])
        for merged, part in merge_small(classes, shape_kw[in_climate], smallest):
            in_class = in_climate[part]
            size = ALL_HOMES if len(part) == len(in_climate) and MERGED_SEPARATOR in merged else merged
            shapes = np.nan_to_num(ratio(shape_kw[in_class], np.abs(shape_kw[in_class]).mean(axis=1, keepdims=True)))
            labels = _shape_clusters(shapes, clusters if len(in_class) >= 2 * smallest else 1)
            for number, (_, cluster) in enumerate(merge_small(labels, shapes, smallest), 1):
                name = LEVEL_SEPARATOR.join([label, climate, size, f"shape {number}"])
                accounts = in_class[cluster]
                pairs.append(_pair_up(accounts, shape_kw[accounts].mean(axis=1)).with_columns(profile=pl.lit(name)))
    return pl.concat(pairs).select("profile", "member", "alternate").sort("profile", "member")


def merge_small(labels: pl.Series, features: Array, smallest: int) -> Iterator[tuple[str, Integers]]:
    """The name and rows of each segment, once none that could be merged is too small.

    The small segment that is least like the whole goes first, and joins the one whose mean features are nearest.
    """
    parts: dict[tuple[str, ...], Integers] = {
        (name,): np.flatnonzero((labels == name).to_numpy()) for name in labels.unique().sort()
    }

    def apart(names: tuple[str, ...], rows: Integers | slice) -> tuple[float, tuple[str, ...]]:
        return float(np.linalg.norm(features[parts[names]].mean(axis=0) - features[rows].mean(axis=0))), names

    while len(parts) > 1 and (small := [names for names, rows in parts.items() if len(rows) < smallest]):
        _, joining = max(apart(names, slice(None)) for names in small)
        rows = parts.pop(joining)
        _, partner = min(apart(names, rows) for names in parts)
        parts[tuple(sorted(joining + partner))] = np.sort(np.concatenate([rows, parts.pop(partner)]))
    for names in sorted(parts):
        yield MERGED_SEPARATOR.join(names), parts[names]


def _size_classes(traits: pl.DataFrame, shape_kw: Array) -> pl.Series:
    homes = traits.with_columns(home_kinds(traits), usage_kw=shape_kw.mean(axis=1))
    size = pl.when(pl.col("kind") == SOLAR).then("solar_kw").otherwise("usage_kw")
    quartile = (4 * (size.rank("min") - 1) // pl.len() + 1).over("kind")
    named = pl.when(pl.col("kind") == HEAT).then("kind").otherwise(pl.format("{} Q{}", "kind", quartile))
    return homes.select(named).to_series()


def _shape_clusters(shapes: Array, count: int) -> pl.Series:
    from scipy.cluster.vq import kmeans2

    count = min(count, len(np.unique(shapes.round(9), axis=0)))
    if count == 1:
        return pl.repeat("1", len(shapes), eager=True)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "One of the clusters is empty")
        _, cluster = kmeans2(shapes, count, iter=30, minit="++", rng=np.random.default_rng(0))
    return pl.Series(cluster).cast(pl.String)


def _pair_up(accounts: Integers, usage_kw: Array) -> pl.DataFrame:
    """Neighbours in usage. The member is the smaller and the larger in turn, so that alternates are no different."""
    ordered = accounts[np.argsort(usage_kw, kind="stable")]
    pairs = np.append(ordered, [-1] * (len(ordered) % 2)).astype(np.int64).reshape(-1, 2)
    swapped = (np.arange(len(pairs)) % 2 == 1) & (pairs[:, 1] >= 0)
    pairs[swapped] = pairs[swapped, ::-1]
    return pl.DataFrame({"member": pairs[:, 0], "alternate": pl.Series(pairs[:, 1]).replace(-1, None)})
