"""The decision page must never make harm look smaller than the data allow."""

from datetime import timedelta

import monitor
from tests.builders import patients
from tests.reports.test_pages import first_page

EVENTS = [{"patient": "P0-0", "term": "Rash", "sae": "N"}, {"patient": "P0-1", "term": "Stroke", "sae": ""}]


def summary(bench):
    monitor.look(bench.trial, reason="Safety review")
    return first_page(bench.page(len(bench.looks())))


def test_unknown_seriousness_and_old_data_are_said_on_the_first_page(bench):
    bench.init(adverse_events={"term": "term", "serious": "sae"})
    bench.load(EVENTS)
    bench.load(patients()[:8])
    assert "Seriousness is unknown for 1 event." in summary(bench)
    assert "and not since the last look." in summary(bench)
    bench.now += timedelta(days=300)
    bench.load(patients()[:20])
    assert "last loaded on 1 January 2026, before 12 patients joined" in summary(bench)
    bench.load([row | {"enrolled_on": "2025-12-01"} for row in patients()[:15]])
    assert "before 5 patients joined" in summary(bench)


def test_a_filter_that_picks_no_row_is_not_a_report_of_no_events(bench):
    bench.init(adverse_events={"term": "term", "where": {"emergent": "Y"}})
    bench.load([event | {"emergent": "Yes"} for event in EVENTS])
    bench.load(patients())
    assert "No adverse-event data were supplied" in bench.page(1)
