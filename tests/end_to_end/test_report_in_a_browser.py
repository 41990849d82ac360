import re

import pytest
from browser import chromium_page
from support import query

SCRIPT = "</script><script>window.injected=1</script>"


@pytest.fixture(scope="module")
def watched_page():
    with chromium_page() as page:
        problems = []
        page.on("console", lambda message: message.type in ("error", "warning") and problems.append(message.text))
        page.on("pageerror", lambda error: problems.append(str(error)))
        page.on("request", lambda request: request.url.startswith("file:") or problems.append(request.url))
        page.context.set_offline(True)
        yield page, problems


def visit(page, path):
    page.goto(path.as_uri())
    page.wait_for_selector("body[data-state=drawn]", timeout=120_000)


def pick(figure, label, option):
    figure.locator(f"label:has(> span:text-is('{label}')) select").select_option(label=option)
    figure.and_(figure.page.locator("[data-state=drawn]")).wait_for()


def hourly_figure(page):
    return page.locator("figure", has_text="Hourly loads and impact").first


def plotted_impacts(figure):
    labels = figure.locator("[aria-roledescription=point]").evaluate_all("all => all.map(each => each.ariaLabel)")
    return [float(re.search(r"Impact: ([^;]+)", label)[1].replace("\N{MINUS SIGN}", "-")) for label in labels]


def test_selectors_draw_the_chosen_event_and_group_offline(awkward_study, watched_page):
    page, problems = watched_page
    visit(page, awkward_study / "reports/2025/report.html")
    event, figure = query(awkward_study, "SELECT min(event) FROM ex_post_events").item(), hourly_figure(page)
    for label, option in (("Event", event), ("LCA", "=1+1"), ("CARE status", f"CARE status: {SCRIPT}")):
        pick(figure, label, option)
    where = f"WHERE event = '{event}' AND lca = '=1+1' AND care = '{SCRIPT}' AND dual = 'All'"
    hours = query(awkward_study, f"FROM ex_post_hourly {where} ORDER BY hour_ending")
    assert plotted_impacts(figure) == pytest.approx(hours["impact_mw"].to_list(), abs=6e-4)
    pick(figure, "Show", "Per customer (kW)")
    assert plotted_impacts(figure) == pytest.approx(hours["impact_kw"].to_list(), abs=6e-4)
    impact_kw = query(awkward_study, f"SELECT impact_kw FROM ex_post_events {where}").item()
    assert f"{abs(impact_kw):.3f} kW for each" in figure.locator(".note").inner_text()

    for select in page.locator("figure select").all():
        select.select_option(index=select.locator("option").count() - 1)
    page.wait_for_function("() => [...document.querySelectorAll('figure')].every(f => f.dataset.state == 'drawn')")
    assert page.locator("figure svg").count() == page.locator("figure").count() >= 8
    assert page.evaluate("() => window.injected") is None
    assert problems == []


def test_public_report_says_when_a_choice_is_withheld(awkward_study, watched_page):
    page, problems = watched_page
    visit(page, awkward_study / "reports/2025/public/report.html")
    assert "fewer than 50 customers" in page.locator(".withheld").inner_text()
    figure = hourly_figure(page)
    pick(figure, "CARE status", f"CARE status: {SCRIPT}")
    pick(figure, "Dual enrollment", "Dually enrolled")
    assert "withheld" in figure.locator(".note").inner_text()
    assert figure.locator("svg").count() == 0
    assert problems == []


def test_report_leads_with_the_average_event_and_marks_simulated_data(awkward_study, watched_page):
    page, _ = watched_page
    visit(page, awkward_study / "reports/2025/report.html")
    mw, low, high = query(
        awkward_study,
        """SELECT impact_mw, p05 * customers / 1000, p95 * customers / 1000 FROM ex_post_events
        WHERE event = 'Average' AND lca = 'All' AND care = 'All' AND dual = 'All'""",
    ).row(0)
    headline = page.locator(".headline").first.inner_text()
    assert f"{mw:.3f} MW" in headline
    assert f"90% interval {low:.3f} to {high:.3f} MW" in headline
    assert page.locator("h1").inner_text() == "=1+1 <script>window.injected=1</script>"
    assert "SIMULATED DATA" in page.locator(".notice").first.inner_text()
    assert all("Simulated data" in chart.text_content() for chart in page.locator("figure svg").all())
    methods = page.locator("section.methods").inner_text()
    for phrase in ("a panel regression", "up to 5 non-participants", "Euclidean", "keep 20% of their impact"):
        assert phrase in methods
