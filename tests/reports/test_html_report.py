import json
import re


def test_every_number_axis_has_units(awkward_study):
    page = (awkward_study / "reports/2025/report.html").read_text()
    figures = json.loads(re.search(r'id="data">(.*?)</script>', page)[1])["figures"]
    views = json.dumps([figure["views"] for figure in figures])
    titles = set(re.findall(r'"type": "quantitative", "title": "([^"]*)"', views)) - {"Hour ending"}
    assert len(titles) > 5
    assert [title for title in titles if not re.search(r"\(.+\)$", title)] == []
