"""Program years and LCAs as Dagster's dynamic partitions."""

import re
from collections.abc import Iterable
from urllib.parse import unquote

import dagster as dg

from negawatt.resources.incremental.engine import Engine
from negawatt.resources.incremental.run_state import Scope
from negawatt.workflows.steps import INTAKE, Grain, Key, partition_keys

YEARS = dg.DynamicPartitionsDefinition(name="program_years")
LCAS = dg.DynamicPartitionsDefinition(name="lcas")
BY_GRAIN: dict[Grain, dg.PartitionsDefinition[str] | None] = {
    "study": None,
    "year": YEARS,
    "lca": dg.MultiPartitionsDefinition({"year": YEARS, "lca": LCAS}),
}

# Dagster gives these a meaning inside partition keys and selections.
_RESERVED = re.compile(r"[%|,\[\]\x00-\x1f]|\.(?=\.)")


def lca_partition(lca: str) -> str:
    return _RESERVED.sub(lambda found: f"%{ord(found[0]):02X}", lca)


def partition_of(key: Key) -> str | None:
    if key.lca is not None:
        return dg.MultiPartitionKey({"year": str(key.year), "lca": lca_partition(key.lca)})
    return None if key.year is None else str(key.year)


def key_of(asset: str, partition: str | None) -> Key:
    if partition is None:
        return Key(asset)
    lca, _, year = partition.rpartition("|")
    return Key(asset, int(year), unquote(lca) or None)


def all_keys(engine: Engine, asset: str) -> list[Key]:
    """Every partition that Dagster shows of an asset. It pairs each year with each LCA, whether they meet or not."""
    pairs = engine.table(Key(INTAKE), "year_lcas")
    grid = pairs.select("program_year").unique().join(pairs.select("lca").unique(), how="cross")
    return partition_keys(asset, engine.stages[asset].grain, lambda: grid)


def is_upstream(source: Key, reader: Key, across_years: bool) -> bool:
    """Whether a partition is among those that Dagster maps a reader's to."""
    return across_years or Scope(reader.year, reader.lca).covers(source)


def sync_partitions(instance: dg.DagsterInstance, year_lcas: Iterable[tuple[int, str]], *, remove: bool) -> None:
    """Adds a study's years and LCAs, and with `remove` takes away those that it no longer has."""
    pairs = list(year_lcas)
    wanted = {YEARS: {str(year) for year, _ in pairs}, LCAS: {lca_partition(lca) for _, lca in pairs}}
    for definition, keys in wanted.items():
        known = set(instance.get_dynamic_partitions(str(definition.name)))
        if keys - known:
            instance.add_dynamic_partitions(str(definition.name), sorted(keys - known))
        for key in known - keys if remove else ():
            instance.delete_dynamic_partition(str(definition.name), key)
