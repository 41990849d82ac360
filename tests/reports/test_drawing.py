import pytest

from negawatt.reports import drawing

POINT = '{"mark": "point", "data": {"values": [{}]}}'


def test_drawing_goes_on_after_a_bad_chart_and_after_its_process_has_ended():
    with pytest.raises(RuntimeError, match="could not be drawn"):
        drawing.png_later("{").result()
    first = drawing.png_later(POINT).result()
    drawing._server().kill()
    drawing._server().wait()
    assert first.startswith(b"\x89PNG") and drawing.png_later(POINT).result() == first
