"""Draws a figure as a picture. Drawing is slow, so each distinct chart is drawn once and kept for later runs."""

import json
import uuid
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from functools import cache, lru_cache
from importlib.metadata import version
from pathlib import Path

from negawatt import fingerprints
from negawatt.atomic import replace_file
from negawatt.reports.blocks import Figure, Spec
from negawatt.reports.charts import CONFIG, SIMULATED, chart_rows
from negawatt.reports.drawing import png_later

SCALE = 2
"""Picture pixels for each of the chart's: about 220 to the inch on the page."""


@lru_cache(64)
def _drawing(spec: str) -> Future[bytes]:
    return png_later(spec, SCALE)


def draw_png(spec: str) -> bytes:
    """From a whole Vega-Lite specification as JSON."""
    try:
        return _drawing(spec).result()
    except RuntimeError:
        _drawing.cache_clear()
        raise


@cache
def _drawer() -> str:
    return version("vl-convert-python")


def library_file() -> str:
    """The name under which the charts' script is kept."""
    return f"library-{_drawer()}.js"


class ChartImages:
    """With no `folder`, pictures are kept only as long as this object. `trusted` is whether to reuse those on disk."""

    def __init__(self, folder: Path | None = None, scratch: Path | None = None, *, trusted: bool = True) -> None:
        self._folder, self._scratch, self._trusted = folder, scratch, trusted
        self._drawn: dict[str, bytes] = {}

    @property
    def caches(self) -> list[str]:
        return [self._folder.name] if self._folder and self._drawn else []

    def start(self, figures: Iterable[Figure], *, simulated: bool) -> None:
        """Has some figures drawn in the background, so that `png` need not wait for them."""
        for figure in figures:
            spec, name = _described(figure, simulated)
            if not self.has(name):
                _drawing(spec)

    def png(self, figure: Figure, *, simulated: bool) -> bytes:
        """The figure's first view of its first choices."""
        spec, name = _described(figure, simulated)
        return self.kept(name, lambda: draw_png(spec))

    def has(self, name: str) -> bool:
        return name in self._drawn or bool(self._trusted and self._folder and (self._folder / name).exists())

    def kept(self, name: str, make: Callable[[], bytes]) -> bytes:
        """What is kept under a name, which is made if it is not there yet."""
        if not self.has(name):
            self._drawn[name] = make()
            if self._folder and self._scratch:
                draft = self._scratch / uuid.uuid4().hex
                draft.write_bytes(self._drawn[name])
                replace_file(draft, self._folder / name)
        elif name not in self._drawn and self._folder:
            self._drawn[name] = (self._folder / name).read_bytes()
        return self._drawn[name]

    def forget_unused(self) -> None:
        for path in self._folder.glob("*") if self._folder else ():
            if path.name not in self._drawn:
                path.unlink(missing_ok=True)


def _described(figure: Figure, simulated: bool) -> tuple[str, str]:
    """The specification as JSON, and the name of its picture."""
    rows = chart_rows(figure.first_rows().drop("note", *figure.choices, strict=False))
    spec: Spec = next(iter(figure.views.values())) | {"config": CONFIG, "data": {"values": rows}}
    text = json.dumps(spec | ({"title": SIMULATED} if simulated else {}))
    return text, f"{fingerprints.of_value([text, SCALE, _drawer()])}.png"
