"""Which stale partitions must be left out of the results, when a limited run does not renew them."""

from typing import TYPE_CHECKING

from negawatt.resources.store import Manifest
from negawatt.workflows.steps import Key

if TYPE_CHECKING:
    from negawatt.resources.incremental.engine import Engine


def why_withheld(engine: "Engine", stored: Manifest) -> str | None:
    """Why a stale partition's rows would mislead or not fit; None if they can stay, marked as stale."""
    segments = [value for read, value in stored.reads if read == ["setting", ["program", "segments"]]]
    other_code = stored.code_version != engine.stages[stored.key.asset].code_version
    if other_code or any(value != engine.settings.program.segments for value in segments):
        return "its columns may differ"
    return "it would mix old and new" if stored.key.lca is None and _an_lca_has_changed(engine, stored) else None


def _an_lca_has_changed(engine: "Engine", total: Manifest) -> bool:
    for read, value in total.reads:
        if read[0] == "partitions" and engine.evaluate(read) != value:
            return True
        if read[0] == "table" and (source := Key(*read[1])).lca is not None:
            now = engine.store.manifest(source)
            if now is None or now.fingerprint(read[2], read[3]) != value:
                return True
    return False
