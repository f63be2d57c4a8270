"""The forecast of events counts on new patients only while they are coming."""

from datetime import date, timedelta

import pytest

import monitor
from monitor.records.pace import recent_pace
from tests.trial.test_follow_up import row, start

TODAY = date(2026, 1, 1)


def enrolled(days_ago):
    """40 patients of one day, of whom 10 had the event, today. The others are followed to today."""
    first = TODAY - timedelta(days_ago)
    return [
        row(int(k < 10), days_ago + 1, f"P{k}", arm=["active", "placebo"][k % 2], enrolled_on=first) for k in range(40)
    ]


def expected(bench):
    return [look.expected for look in monitor.status(bench.trial).upcoming]


def begin(bench, *others):
    subtrials = [{"id": "A", "size": 200, "events": 100, "per_month": 20}, *others]
    start(bench, subtrials=subtrials, looks=[{"events": 25}, {"events": 60}])


def test_stalled_enrolment_is_not_forecast_at_the_planned_pace(bench):
    """The hazard is 10 in 12,000 days, so half of the 30 at risk have the event in 1,200 log 2 = 832 days."""
    begin(bench)
    bench.load(enrolled(299))
    assert expected(bench) == [TODAY + timedelta(832), None, None]


def test_nor_is_a_subtrial_that_has_long_had_nobody(bench):
    begin(bench, {"id": "B", "size": 200, "events": 100, "per_month": 20})
    bench.load(enrolled(299))
    assert expected(bench) == [TODAY + timedelta(832), None, None]


def test_a_paused_subtrial_enrols_nobody_until_it_is_resumed(bench):
    """The hazard is 10 in 4,000 days, and 400 log 2 is a little over 277."""
    begin(bench)
    bench.load(enrolled(99))
    running = expected(bench)
    assert all(running)
    monitor.look(bench.trial, reason="A death")
    monitor.decide(bench.trial, "A", "pause", reason="To review")
    assert expected(bench) == [TODAY + timedelta(278), None, None]
    monitor.decide(bench.trial, "A", "continue", reason="Reviewed")
    assert expected(bench) == running


def test_the_planned_pace_serves_until_there_is_another(bench):
    begin(bench)
    bench.load(enrolled(5))
    assert all(expected(bench))


@pytest.mark.parametrize(
    ("days_ago", "pace"),
    [([], None), ([13, 2], None), ([20, 10, -5], 2 / 20), ([400, 180, 3], 2 / 180), ([400, 181], 0)],
)
def test_the_recent_pace(days_ago, pace):
    assert recent_pace([TODAY - timedelta(days) for days in days_ago], TODAY) == pace
