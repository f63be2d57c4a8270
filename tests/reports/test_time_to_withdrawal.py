"""The curve of withdrawals ends at the share who withdrew, however the others' time in the trial ended."""

from datetime import date, timedelta

import pytest

from tests.builders import patients
from tests.reports.test_withdrawal_and_events import DEATH

START = date(2024, 1, 1)


def on(day):
    return START + timedelta(day - 1)


def page_of(bench, rows, **sections):
    """Of a look dated 2025-12-31, which is day 731."""
    bench.init((60,), looks=[{"on": on(731)}], **sections)
    bench.load(rows)
    return bench.page(1)


def forty(**others):
    """One of 20 controls withdraws on day 10, and one of 20 treated patients on day 300."""
    rows = [row | {"enrolled_on": START, "outcome_on": on(100)} | others for row in patients((40,), (0.5,))]
    for row, day in zip(rows, (10, 300), strict=False):
        row |= {"withdrawn_on": on(day), "outcome_on": on(min(day, 100)), "died_on": ""}
    return rows


@pytest.mark.parametrize(
    ("others", "sections"),
    [
        ({"outcome": 0}, {"endpoint": DEATH | {"sd": None}}),
        ({"outcome": 1}, {"endpoint": DEATH | {"sd": None}}),
        ({"outcome": 1, "died_on": on(100)}, {"endpoint": DEATH | {"sd": None}, "conduct": {"died_on": "died_on"}}),
        ({}, {}),
    ],
    ids=["last seen", "had the event", "died", "measured"],
)
def test_one_late_withdrawal_in_twenty_is_five_percent(bench, others, sections):
    page = page_of(bench, forty(**others), **sections)
    assert "Treatment: 5% withdrawn by day 300; Control: 5% withdrawn by day 300" in page


def test_patients_enrolled_of_late_count_only_for_their_time(bench):
    """Ten of each arm have had 32 days. So the control is one of 20, and the treated patient one of 10."""
    rows = forty()
    for row in rows[20:]:
        row |= {"enrolled_on": on(700), "outcome_on": on(710)}
    assert "Treatment: 10% withdrawn by day 300; Control: 5% withdrawn by day 300" in page_of(bench, rows)


def test_the_first_patient_to_enrol_cannot_take_the_curve_to_the_top(bench):
    rows = forty()
    for row in rows[2:]:
        row |= {"enrolled_on": on(700), "outcome_on": on(710)}
    page = page_of(bench, rows)
    assert "Treatment: 0% withdrawn by day 32; Control: 5% withdrawn by day 32" in page
    assert "Not shown: 1 later withdrawal in Treatment." in page
