"""Hands the study's tables to a user's own Dagster assets."""

import dagster as dg
import polars as pl

from negawatt.pipelines.partitions import key_of
from negawatt.pipelines.study_resource import StudyResource
from negawatt.resources.incremental.run_state import Observer, Scope
from negawatt.workflows.meter_hours import LOADS, read_meter_hours
from negawatt.workflows.packing import stacked

TABLE_LOADER = "negawatt_tables"


class TableLoader(dg.ConfigurableIOManager):
    """Loads an asset's main table as a Polars frame, or the one named by `AssetIn(metadata={"table": ...})`.

    The frame holds every partition that the reader depends on, each brought up to date first.
    """

    study: dg.ResourceDependency[StudyResource]

    def handle_output(self, context: dg.OutputContext, obj: object) -> None:
        """The store has written it already."""

    def load_input(self, context: dg.InputContext) -> pl.DataFrame:
        asset = context.asset_key.to_user_string()
        with self.study.engine(Scope(), Observer()) as engine:
            keys, stage = engine.keys(asset), engine.stages[asset]
            if stage.grain != "study":
                wanted = {key_of(asset, partition) for partition in context.asset_partition_keys}
                keys = [key for key in keys if key in wanted]
            stored = [engine.require(key) for key in keys]
            table = (context.definition_metadata or {}).get("table", stage.main_table or asset)
            if table == LOADS:
                return read_meter_hours(list(map(engine.store.path, stored)), engine.settings.program.timezone)
            frames = [engine.table(each.key, table) for each in stored if table in each.tables]
        if stored and not frames and table not in stage.tables:
            raise dg.Failure(f"{asset} has no table {table!r}. Choose from: {', '.join(stage.tables)}.")
        return stacked(frames) if frames else pl.DataFrame()
