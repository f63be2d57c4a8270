"""What the closed report says where patients withdraw before, or after, an event."""

import io
from datetime import date, timedelta

import pytest
from pypdf import PdfReader

import monitor
from monitor.reports import pdf
from tests.builders import Bench
from tests.reports.test_time_to_event import text_of

START = date(2024, 1, 1)
DEATH = {"type": "time-to-event", "better": "lower", "event": ["1"], "no_event": ["0"]}
CAUTION = "Known events after withdrawal are not counted, so the hazard ratio may mislead: "


def on(day):
    return START + timedelta(day - 1)


def arm_of(arm, deaths, leaving=0, subtrial="A"):
    """30 patients. They die on days 40, 46 and so on, and the last `leaving` of those withdraw two days before."""
    rows = []
    for k in range(30):
        time = 40 + 6 * k if k < deaths else 400
        row = {"patient": f"{subtrial}-{arm}{k}", "subtrial": subtrial, "arm": arm, "enrolled_on": START}
        row |= {"outcome": int(k < deaths), "follow_up": time}
        rows.append(row | {"withdrawn_on": on(time - 2) if deaths - leaving <= k < deaths else ""})
    return rows


def hidden_deaths(subtrial="A"):
    return arm_of("active", 20, 15, subtrial) + arm_of("placebo", 18, 0, subtrial)


def final_look(bench, rows, sizes=(60,), endpoint=(), **sections):
    bench.init(sizes, endpoint=DEATH | {"sd": None} | dict(endpoint), decision={"margin": 0}, **sections)
    bench.load(rows)
    if not bench.looks():
        monitor.look(bench.trial, reason="Ended", final=True)
    return text_of(bench.page(1))


@pytest.fixture(scope="module")
def hidden(tmp_path_factory):
    bench = Bench(tmp_path_factory.mktemp("hidden"))
    final_look(bench, hidden_deaths())
    return bench


def test_a_go_that_rests_on_uncounted_deaths_comes_with_their_counts(hidden):
    caution = CAUTION + "in A, 15 treated and 0 control (with them, 20 events against 18)."
    results = monitor.results(hidden.trial)
    assert results.subtrials[0].recommendation == "go"
    assert caution in results.warnings
    assert caution in text_of(hidden.page(1)).split("The evidence follows")[0]
    assert caution in hidden.analyse(hidden_deaths(), (60,), endpoint=DEATH | {"sd": None}).warnings
    assert "not counted" not in hidden.page(1, "open")


@pytest.mark.parametrize(
    "words",
    [
        "Counted After withdrawal, not counted All known events A 5 / 18 15 / 0 20 / 18",
        "of those who left, 15 treated and 0 control are known to have had the event later",
        "Known events after withdrawal are left out, here and in the curves",
        "Unless a query says otherwise, the values in question are used as they stand.",
    ],
)
def test_the_evidence_does_not_hide_them(hidden, words):
    assert words in text_of(hidden.page(1))


def test_a_dated_look_knows_of_no_uncounted_event_after_its_day(bench):
    """Those of days 70, 76 and 82 have died. The one of day 88 has withdrawn, and is still alive."""
    page = final_look(bench, hidden_deaths(), looks=[{"on": on(87)}])
    assert CAUTION + "in A, 3 treated and 0 control (with them, 8 events against 8)." in page


def test_a_secondary_endpoints_uncounted_events_are_shown_too(bench):
    rows = [row | {"died": row["outcome"], "days": row["follow_up"]} for row in hidden_deaths()]
    rows = [row | {"outcome": 1, "follow_up": 1 + k % 30} for k, row in enumerate(rows)]
    page = final_look(bench, rows, secondary=[DEATH | {"id": "os", "outcome": "died", "follow_up": "days"}])
    assert page.count(CAUTION) == 1
    assert f"os: {CAUTION}in A, 15 treated" in page
    assert "not counted (os) Subtrial Counted After withdrawal, not counted All known events A 5 / 18 15 / 0" in page


@pytest.mark.slow
def test_page_one_is_one_page_when_six_subtrials_have_them(bench):
    rows = [row for name in "ABCDE" for row in arm_of("active", 20, 2, name) + arm_of("placebo", 18, 1, name)]
    page = final_look(bench, rows + hidden_deaths("F"), [60] * 6)
    assert CAUTION + "in F, 15 treated" in page
    assert "in 3 other subtrials, 6 treated and 3 control." in page
    assert "The evidence follows" in PdfReader(io.BytesIO(pdf.as_pdf(bench.page(1)))).pages[0].extract_text()


def test_one_who_leaves_after_the_longest_follow_up_has_not_left_early(bench):
    """Three treated patients leave: on day 50, on day 450, and on day 450 though last seen on day 200."""
    rows = arm_of("active", 10) + arm_of("placebo", 20)
    for row, (seen, left) in zip(rows[10:], [(50, 50), (400, 450), (200, 450)], strict=False):
        row |= {"follow_up": seen, "withdrawn_on": on(left)}
    page = final_look(bench, rows, endpoint={"max_follow_up": 365})
    assert monitor.results(bench.trial).subtrials[0].tipping_point.missing_treatment == 2
    assert "Censored by withdrawal: 2 Followed to the end: 18" in page


def test_a_look_counts_events_after_the_longest_follow_up(bench):
    found = bench.analyse(
        arm_of("active", 10) + arm_of("placebo", 20), (60,), endpoint=DEATH | {"sd": None, "max_follow_up": 50}
    )
    assert found.subtrials[0].events == 30
