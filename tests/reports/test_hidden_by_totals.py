"""Harm that totals would hide, and patients whom a rate leaves out, are on page one."""

import html

import pytest

import monitor
from tests.builders import patients
from tests.model.test_single_arm import rows_of, single_arm
from tests.reports.test_pages import first_page

EVENTS = {"term": "term", "serious": "sae", "fatal": "fatal", "related": "related", "related_codes": ["Y"]}


def fatal(patient, term, related="N"):
    return {"patient": patient, "term": term, "sae": "Y", "fatal": "Y", "related": related}


def page_one(bench):
    monitor.look(bench.trial, reason="Safety review")
    return html.unescape(first_page(bench.page(len(bench.looks()))))


def test_deaths_in_one_subtrial_are_named_though_the_totals_are_equal(bench):
    bench.init((60, 60), adverse_events=EVENTS)
    bench.load(patients((30, 30)))
    # Odd patients are treated.
    dead = [f"P0-{2 * n + 1}" for n in range(8)] + [f"P1-{2 * n}" for n in range(8)]
    bench.load([fatal(patient, "Progression") for patient in dead])
    page = page_one(bench)
    assert "same subtrial's controls: deaths in A (Treatment 8 of 15, against 0 of 15)." in page
    assert page.count("Deaths or serious events are clearly commoner than in its controls.") == 1
    assert "Clearly commoner than in controls" not in page
    assert "Single events" not in page


def test_a_fatal_toxicity_is_named_though_deaths_from_the_disease_offset_it(bench):
    bench.init((90,), adverse_events=EVENTS)
    bench.load(patients((60,), (0.5,)))
    toxic = [fatal(f"P0-{2 * n + 1}", "Hepatic failure", "Y" if n < 3 else "N") for n in range(8)]
    bench.load(toxic + [fatal(f"P0-{2 * n}", "Progression") for n in range(8)])
    page = page_one(bench)
    assert 'than in controls: fatal "Hepatic failure" (Treatment 8 of 30, against 0 of 30).' in page
    assert 'related to treatment: "Hepatic failure" (Treatment 3, Control 0).' in page
    assert "Progression" not in page


def single_arm_page(bench, observed, lost, dead=0, **settings):
    monitor.init(bench.trial, single_arm(bench, (observed[1] + lost,), adverse_events=EVENTS, **settings))
    left = [{"patient": f"L{n}", "subtrial": "A", "withdrawn_on": "2025-12-01"} for n in range(lost)]
    if dead:
        bench.load([fatal(f"L{n}", "Pneumonitis") for n in range(dead)])
    bench.load(rows_of([observed]) + left)
    return html.unescape(bench.page(1))


def test_a_single_arms_go_shows_the_rate_among_all_who_were_treated(bench):
    page = first_page(single_arm_page(bench, (7, 17), 8, dead=4, endpoint={"reference_rate": 0.15}))
    assert monitor.results(bench.trial).subtrials[0].recommendation == "go"
    assert "Responders: 7 of 17 (41%). With those who withdrew unassessed as non-responders: 7 of 25 (28%)." in page
    assert "This leaves out 8 patients who withdrew with no outcome, of whom 4 died. The probability falls" in page
    assert "or fewer of the 8 missing patients responded." in page
    assert 'Fatal in more than one patient: "Pneumonitis" (4).' in page


@pytest.mark.parametrize(
    ("better", "events", "crosses", "count"),
    [
        ("higher", 12, "falls below", "or fewer of the 12 missing patients responded"),
        ("higher", 10, "rises above", "or more of the 12 missing patients responded"),
        ("lower", 2, "falls below", "or more of the 12 missing patients had the event"),
        ("lower", 4, "rises above", "or fewer of the 12 missing patients had the event"),
    ],
)
def test_a_tipping_point_says_which_way_it_tips(bench, better, events, crosses, count):
    page = single_arm_page(bench, (events, 20), 12, endpoint={"better": better, "reference_rate": 0.35})
    assert f"The probability {crosses} 97.5% if " in page
    assert count in page


def test_a_related_death_is_named_though_its_arm_is_not_known(bench):
    bench.init((60,), adverse_events=EVENTS)
    *rows, last = patients((20,), (0.5,))
    bench.load([*rows, last | {"arm": ""}])
    bench.load([fatal(last["patient"], "Hepatic failure", "Y")])
    assert '"Hepatic failure" (Treatment 0, Control 0, no known arm 1)' in page_one(bench)
