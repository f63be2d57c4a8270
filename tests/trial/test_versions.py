"""Which files are later versions of which, and what that opens and closes."""

import pytest

import monitor
from tests.builders import patients
from tests.trial.test_reconciliation import ROWS, SIZES, deliver, disagreements, only

COVARIATE = {"covariates": ["baseline"]}
FULL = [row | {"withdrawn_on": ""} for row in ROWS]
EVENTS = [{"patient": row["patient"], "term": "Sepsis"} for row in ROWS[:3]]


def without(rows, *names):
    return [{name: value for name, value in row.items() if name not in names} for row in rows]


def said(bench, kind):
    return " ".join(disagreements(bench, kind))


@pytest.mark.parametrize("name", ["outcome", "baseline", "withdrawn_on"])
def test_a_lost_column_is_queried_until_it_comes_again(bench, name):
    bench.init(SIZES, endpoint=COVARIATE)
    bench.load(FULL[:16])
    for _ in range(2):
        assert f"no longer supplies {name}" in " ".join(bench.load(without(FULL, name)).notices)
    bench.load([FULL[0] | {"patient": "elsewhere", "baseline": 9}])
    assert len(disagreements(bench, "column lost")) == 1
    bench.load(FULL)
    assert not said(bench, "column lost")


def test_a_column_that_moves_to_a_file_of_its_own_is_not_lost(bench):
    bench.init(SIZES, endpoint=COVARIATE)
    bench.load(ROWS)
    bench.load(without(ROWS, "outcome"))
    assert said(bench, "column lost")
    for rows in (only(ROWS, "outcome"), without(ROWS, "outcome")):
        bench.load(rows)
        assert not said(bench, "column lost")


def test_files_of_other_kinds_and_blinded_exports_have_lost_nothing(bench):
    bench.init(SIZES, endpoint=COVARIATE)
    kinds = (("subtrial", "baseline"), ("subtrial", "arm"), ("subtrial", "outcome"), ("outcome",))
    for rows in (*(only(ROWS, *names) for names in kinds[:3]), ROWS, without(ROWS, "arm"), only(ROWS, "outcome")):
        bench.load(rows)
        assert not said(bench, "column lost")


def test_an_increment_under_the_same_name_and_an_export_of_everything_lose_columns_too(bench):
    bench.init(SIZES, adverse_events={"term": "term"})
    rows = [row | {"term": "Rash"} for row in FULL]
    deliver(bench, rows[:10])
    deliver(bench, without(rows[10:], "term"))
    assert "week.csv no longer supplies adverse events" in said(bench, "column lost")
    deliver(bench, rows[10:])
    assert not said(bench, "column lost")


@pytest.mark.parametrize(("gained", "same_name"), [("baseline", False), ("withdrawn_on", False), ("outcome", True)])
def test_an_enrolment_file_that_gains_a_column_is_still_compared(bench, gained, same_name):
    bench.init(SIZES, endpoint=COVARIATE)
    deliver(bench, only(FULL, "subtrial", "arm"))
    later = only(FULL[1:], "subtrial", "arm", gained)
    deliver(bench, later) if same_name else bench.load(later)
    assert list(disagreements(bench).values()) == [("P0-0",)]


@pytest.mark.parametrize("extra", [{"outcome": 1}, {"withdrawn_on": "2025-01-01"}])
def test_a_list_of_outcomes_or_withdrawals_is_no_version_of_the_enrolment(bench, extra):
    bench.init(SIZES)
    bench.load(only(ROWS, "subtrial"))
    bench.load([row | extra for row in only(ROWS[:15], "subtrial")])
    assert not disagreements(bench)


def test_a_query_on_a_file_that_brought_no_record_closes_with_its_next_version(bench):
    bench.init(SIZES, files={"where": {"ITT": "Y"}})
    bench.load([row | {"ITT": "Yes"} for row in ROWS[:10]])
    bench.load([row | {"ITT": "Y"} for row in ROWS[10:]])
    assert said(bench, "near miss")
    bench.load([row | {"ITT": "Y"} for row in ROWS[:10]])
    assert not said(bench, "near miss")


def test_so_does_one_on_a_file_of_which_no_adverse_event_or_outcome_was_read(bench):
    outcome = {"column": "outcome", "where": {"visit": "Week 12"}}
    bench.init(SIZES, adverse_events={"term": "term", "where": {"flag": "Y"}}, columns={"outcome": outcome})
    bench.load([row | {"flag": "Yes"} for row in EVENTS])
    bench.load(only(ROWS, "subtrial", "arm"))
    bench.load([row | {"visit": "Week12"} for row in only(ROWS, "outcome")])
    assert len(disagreements(bench, "near miss")) == 2
    bench.load([row | {"flag": "Y"} for row in EVENTS])
    bench.load([row | {"visit": "Week 12"} for row in only(ROWS, "outcome")])
    assert not said(bench, "near miss")


def test_only_its_own_file_closes_a_query_on_what_was_retracted(bench):
    bench.init(SIZES, files={"corrections": "accept"})
    enrolment = only(ROWS, "subtrial", "arm")
    outcomes = only(ROWS, "outcome")
    for rows in (enrolment, outcomes[:10], outcomes[10:]):
        bench.load(rows)
    monitor.retract(bench.trial, "P0-0", fields=["outcome"], reason="Another patient's")
    for _ in range(2):
        deliver(bench, outcomes[:10])
    for rows in (enrolment, outcomes[10:]):
        bench.load(rows)
        assert "It stays out" in said(bench, "source disagrees")
    deliver(bench, outcomes[1:10])
    assert not disagreements(bench)


def test_the_advice_is_to_retract_no_more_than_has_gone(bench):
    bench.init(SIZES)
    bench.load(only(ROWS, "subtrial", "arm"))
    bench.load(only(ROWS, "outcome"))
    bench.load(only(ROWS[1:], "outcome"))
    assert "retract PATIENT --field outcome" in said(bench, "source disagrees")
    bench.load(only(ROWS[1:], "subtrial", "arm"))
    assert "field" not in said(bench, "source disagrees")


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("combined", [False, True])
def test_deleting_the_last_adverse_event_is_queried(bench, count, combined):
    bench.init(SIZES, adverse_events={"term": "term", "where": {"form": "ae"}})
    rows = [row | {"form": "", "term": ""} for row in patients((2, 2))]
    bench.load([*(rows if combined else ()), *(row | {"form": "ae"} for row in EVENTS[:count])])
    monitor.load(bench.trial, bench.csv(rows) if combined else bench.file("patient,term,form\n"))
    assert [len(named) for named in disagreements(bench).values()] == [count]


def test_a_short_list_of_adverse_events_is_compared_but_an_empty_increment_is_not(bench):
    bench.init(SIZES, adverse_events={"term": "term"})
    deliver(bench, EVENTS)
    deliver(bench, EVENTS[:1])
    assert list(disagreements(bench).values()) == [("P0-1", "P1-0")]
    deliver(bench, EVENTS)
    deliver(bench, [{"patient": "P0-5", "term": "Rash"}])
    monitor.load(bench.trial, bench.file("patient,term\n"))
    assert not disagreements(bench)


@pytest.mark.parametrize("count", [15, 20])
def test_files_that_are_loaded_side_by_side_lose_nothing(bench, count):
    bench.init(SIZES)
    for _ in range(3):
        files = [bench.csv(only(ROWS[:count], "subtrial", "arm", "outcome")), bench.csv(only(ROWS, "subtrial", "arm"))]
        assert not monitor.load(bench.trial, files).notices
