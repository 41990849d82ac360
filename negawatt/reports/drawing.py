"""Draws charts in a process of their own. vl-convert holds the interpreter while it works, for seconds in all."""

import pickle
import subprocess
import sys
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from typing import Any

_SERVER = """
import pickle, sys, vl_convert
while sys.stdin.buffer.peek(1):
    function, argument, options = pickle.load(sys.stdin.buffer)
    try:
        answer = getattr(vl_convert, function)(argument, **options)
    except Exception as error:
        answer = RuntimeError(f"A chart could not be drawn: {error}")
    pickle.dump(answer, sys.stdout.buffer)
    sys.stdout.buffer.flush()
"""
_NOTHING = '{"mark": "text", "data": {"values": [{}]}, "encoding": {"text": {"value": "0"}}}'
_in_turn = ThreadPoolExecutor(1, "drawing")


def png_later(spec: str, scale: float = 1) -> Future[bytes]:
    """A picture of a whole Vega-Lite specification, given as JSON. Nothing is fetched."""
    return _in_turn.submit(_ask, "vegalite_to_png", spec, scale=scale, allowed_base_urls=[])


def script_later(snippet: str) -> Future[str]:
    """Vega, Vega-Lite and Vega-Embed in one script, which ends with a snippet."""
    return _in_turn.submit(_ask, "javascript_bundle", snippet)


@cache
def warm_up() -> None:
    """The first chart takes a second, so a run asks for one before it needs any."""
    png_later(_NOTHING)


@cache
def _server() -> subprocess.Popen[bytes]:
    """It ends when this process does, as that closes its input."""
    pipe = subprocess.PIPE
    return subprocess.Popen([sys.executable, "-P", "-c", _SERVER], stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)


def _ask(function: str, argument: str, **options: object) -> Any:
    if _server().poll() is not None:
        _server.cache_clear()  # An interrupt in a notebook ends it too.
    server = _server()
    assert server.stdin and server.stdout
    with suppress(OSError):  # If it has just ended, reading says so.
        pickle.dump((function, argument, options), server.stdin)
        server.stdin.flush()
    try:
        answer = pickle.load(server.stdout)
    except (EOFError, pickle.UnpicklingError):
        raise RuntimeError(f"The process that draws charts ended with status {server.wait()}.") from None
    if isinstance(answer, RuntimeError):
        raise answer
    return answer
