"""Draws a figure as a picture. Drawing is slow, so each distinct chart is drawn once and kept for later runs."""

import json
import uuid
from functools import lru_cache
from importlib.metadata import version
from pathlib import Path

from negawatt import fingerprints
from negawatt.atomic import replace_file
from negawatt.reports.blocks import Figure, Spec
from negawatt.reports.charts import CONFIG, SIMULATED, chart_rows

SCALE = 2
"""Picture pixels for each of the chart's: about 220 to the inch on the page."""


@lru_cache(64)
def draw_png(spec: str) -> bytes:
    """From a whole Vega-Lite specification as JSON."""
    import vl_convert

    return vl_convert.vegalite_to_png(spec, scale=SCALE, allowed_base_urls=[])


class ChartImages:
    """With no `folder`, pictures are kept only as long as this object. `trusted` is whether to reuse those on disk."""

    def __init__(self, folder: Path | None = None, scratch: Path | None = None, *, trusted: bool = True) -> None:
        self._folder, self._scratch, self._trusted = folder, scratch, trusted
        self._drawn: dict[str, bytes] = {}

    @property
    def caches(self) -> list[str]:
        return [self._folder.name] if self._folder and self._drawn else []

    def png(self, figure: Figure, *, simulated: bool) -> bytes:
        """The figure's first view of its first choices."""
        rows = chart_rows(figure.first_rows().drop("note", *figure.choices, strict=False))
        spec: Spec = next(iter(figure.views.values())) | {"config": CONFIG, "data": {"values": rows}}
        text = json.dumps(spec | ({"title": SIMULATED} if simulated else {}))
        name = f"{fingerprints.of_value([text, SCALE, version('vl-convert-python')])}.png"
        if name not in self._drawn:
            self._drawn[name] = self._stored(name) or self._draw(text, name)
        return self._drawn[name]

    def forget_unused(self) -> None:
        for path in self._folder.glob("*") if self._folder else ():
            if path.name not in self._drawn:
                path.unlink(missing_ok=True)

    def _stored(self, name: str) -> bytes | None:
        return (
            (self._folder / name).read_bytes()
            if self._trusted and self._folder and (self._folder / name).exists()
            else None
        )

    def _draw(self, spec: str, name: str) -> bytes:
        image = draw_png(spec)
        if self._folder and self._scratch:
            draft = self._scratch / uuid.uuid4().hex
            draft.write_bytes(image)
            replace_file(draft, self._folder / name)
        return image
