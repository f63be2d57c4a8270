import html
import re
from datetime import date
from pathlib import Path

import pytest

import monitor
from tests.builders import patients

AWKWARD = {"<65": 12, ">80": 12, "$x^2$ & $\\bad": 12, '</svg><script>alert("x")</script>': 12, "癌" + "W" * 70: 12}


def first_page(text):
    return html.unescape(text.split("<main>")[1].split('<section id="section-1">')[0])


def visit(browser, path):
    """The page's text and its charts' texts, once it has passed the checks that hold for every page."""
    for width in (390, 1280):
        page, trouble = browser.new_page(viewport={"width": width, "height": 800}), []
        page.on("request", lambda request, trouble=trouble: request.url == path.as_uri() or trouble.append(request.url))
        for event in ("requestfailed", "pageerror", "console", "dialog"):
            page.on(event, lambda found, trouble=trouble: trouble.append(found))
        page.goto(path.as_uri())
        assert trouble == []
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.locator("script, svg:not([role=img][aria-label])").count() == 0
        ids = page.eval_on_selector_all("[id]", "all => all.map(one => one.id)")
        assert len(ids) == len(set(ids))
        texts = page.inner_text("body"), page.locator("svg text").all_text_contents()
        page.close()
    return texts


@pytest.mark.slow
def test_every_kind_of_page_in_a_browser(browser, demo, tmp_path):
    monitor.simulate(
        demo.folder / "protocol.toml", [[0, 0.5, 0.5]], methods=["all"], trials=20, report=tmp_path / "design.html"
    )
    texts = {
        path.name: visit(browser, path)[0]
        for path in (*(demo.folder / "reports").rglob("*.html"), tmp_path / "design.html")
    }
    assert {"index.html", "design.html", "look-03-open.html", "look-03-closed.html"} < set(texts)
    for result in monitor.results(demo, 1).subtrials:
        assert f"{result.mean:.2f} ({result.lower:.2f} to {result.upper:.2f})" in texts["look-01-closed.html"]
        assert f"{result.n_treatment} / {result.n_control}" in texts["look-01-closed.html"]
        # Digits are added where fewer would show 100% or cross a threshold.
        assert any(f"{100 * result.probability:.{digits}f}%" in texts["look-01-closed.html"] for digits in range(1, 5))
    assert not re.search(r"(?<![\d.])(0|100)(\.0+)?%", "".join(texts.values()))


@pytest.mark.slow
def test_users_text_appears_as_typed(browser, bench):
    bench.init(AWKWARD, trial={"title": "<b>{{ 7 * 7 }}</b>"}, endpoint={"name": "$a_b$ <i>"})
    bench.load(patients(AWKWARD, (0.5,) * 5))
    text, charts = visit(browser, bench.trial.folder / "reports/closed/look-01-closed.html")
    assert all(name in text for name in (*AWKWARD, "<b>{{ 7 * 7 }}</b>"))
    assert set(list(AWKWARD)[:4]) | {"Difference in $a_b$ <i>"} <= set(charts)
    assert all(name in visit(browser, bench.trial.folder / "reports/open/look-01-open.html")[0] for name in AWKWARD)


@pytest.mark.slow
def test_every_printed_sheet_is_marked(browser, demo, tmp_path):
    from pypdf import PdfReader

    for audience in ("open", "closed"):
        page = browser.new_page()
        page.goto((demo.folder / f"reports/{audience}/look-01-{audience}.html").as_uri())
        page.pdf(path=tmp_path / "printed.pdf", format="A4")
        sheets = [sheet.extract_text() for sheet in PdfReader(tmp_path / "printed.pdf").pages]
        assert len(sheets) > 1
        assert all(
            f"{audience} report" in sheet.lower() and re.search(r"cut-o(ff|ﬀ) ?\d+ \w+ 202", sheet) for sheet in sheets
        )
    assert "The evidence follows" in sheets[0]


def test_an_empty_first_look_says_what_is_not_known(bench):
    bench.init(looks=[{"on": date(2025, 12, 1), "go": 0.99}])
    monitor.run_once(bench.trial)
    for text in ("Not evaluable", "does not mean that there were no events", "uncalibrated", "31 days late"):
        assert text in first_page(bench.page(1))
    titles = ["Safety", "Efficacy", "Borrowing", "Robustness", "Conduct by arm", "Provenance"]
    assert re.findall(r"<section.*\n<h2>(.*)</h2>", bench.page(1)) == titles


def test_the_decision_page_flags_where_borrowing_or_the_model_matters(bench):
    rows = patients((12, 60), (0.62, 0.7), seed=4)
    probability = {
        method: one.probability for method, one in bench.analyse(rows, (12, 60)).subtrials[0].methods.items()
    }
    between = (probability["none"] + probability["discrepancy"]) / 2
    bench.init((12, 60), decision={"go": between})
    bench.load(rows)
    assert "Borrowing changes the recommendation: on its own data it would be No-go" in first_page(bench.page(1))
    differ = any(probability[method] <= between for method in ("hierarchical", "exnex"))
    assert ("Another model would differ" in first_page(bench.page(1))) == differ


@pytest.mark.parametrize("mapping", [{}, {"serious": "serious"}])
def test_seriousness_that_was_not_supplied_is_not_shown_as_none(bench, mapping):
    bench.init(adverse_events={"term": "term", **mapping})
    bench.load(
        [{"patient": "P0-1", "term": "Rash", "serious": ""}, {"patient": "stranger", "term": "Rash", "serious": ""}]
    )
    bench.load(patients())
    for text in ("Seriousness was not supplied.", "Events of 1 patient with no known arm are not counted."):
        assert text in first_page(bench.page(1))
    assert [arm.serious for arm in monitor.results(bench.trial).safety.arms] == [None, None]


def test_the_open_report_forecasts_from_the_pace_so_far(bench):
    bench.init((40, 40), looks=[{"outcomes": 10}, {"outcomes": 20}])
    days = [f"2025-12-{day:02}" for day in range(2, 32, 3)]  # ten outcomes in the 30 days before 1 January
    bench.load([row | {"outcome_on": day} for row, day in zip(patients(), days, strict=False)])
    assert "<td>20 outcomes</td><td>31 January 2026</td>" in bench.page(1, "open")


def test_the_letter_holds_the_decision_not_the_recommendation_or_reason(bench):
    bench.init(looks=[{"outcomes": 12, "go": 0.6}])
    bench.load(patients(effects=(3, 3))[:12])
    letter = (
        Path(monitor.decide(bench.trial, "A", "continue", reason="Effect of 3.1").letter).read_text().split("<main>")[1]
    )
    assert '<th scope="row">A</th><td>Continue</td><td>Look 1</td>' in letter
    assert not re.search(r"\bGo\b|3\.1|>B<|%", letter)
