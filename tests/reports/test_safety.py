"""The decision page must never make harm look smaller than the data allow."""

from datetime import timedelta

import pytest

import monitor
from tests.builders import patients
from tests.reports.test_pages import first_page

EVENTS = [{"patient": "P0-0", "term": "Rash", "sae": "N"}, {"patient": "P0-1", "term": "Stroke", "sae": ""}]


def summary(bench):
    monitor.look(bench.trial, reason="Safety review")
    return first_page(bench.page(len(bench.looks())))


@pytest.mark.slow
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


def test_withdrawals_that_were_not_supplied_are_never_shown_as_none(bench):
    bench.init(conduct={"site": "site"})
    bench.load([row | {"site": "Leeds"} for row in patients()[:20]])
    summary(bench)
    for audience in ("open", "closed"):
        assert "anyone who left with no outcome is among those awaited" in bench.page(1, audience)
        assert "Withdrew, no outcome" not in bench.page(1, audience)
        assert "Withdrew unanalysed" not in bench.page(1, audience)
    assert "not supplied" in bench.page(1).partition("Leeds")[2].partition("</tr>")[0]
    bench.load([patients()[20] | {"site": "Leeds", "outcome": "", "withdrawn_on": "2025-12-01"}])
    assert "what is new may have happened earlier" in summary(bench)
    assert "Withdrew unanalysed" in bench.page(2, "open")


def test_deaths_from_fatal_events_alone_are_said_to_be_so(bench):
    bench.init(adverse_events={"term": "term", "fatal": "fatal"})
    bench.load(patients()[:8])
    bench.load([event | {"fatal": "N"} for event in EVENTS])
    assert "only deaths reported as adverse events are counted" in summary(bench)


def test_deaths_from_dates_alone_are_said_to_be_so(bench):
    bench.init(adverse_events={"term": "term", "serious": "sae"}, conduct={"died_on": "died"})
    bench.load([row | {"died": "2025-12-01" if row["patient"] == "P0-2" else ""} for row in patients()[:8]])
    bench.load([event | {"sae": "Y"} for event in EVENTS])
    assert "Which events were fatal was not supplied" in summary(bench)
    assert "no fatal event is reported" not in bench.page(1)
    assert "listed under Deaths alone: 1 patient." in bench.page(1)
