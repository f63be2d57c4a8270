import random
from datetime import date

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import monitor
from monitor.access.handle import reading
from monitor.records.data_cut import data_cut
from tests.builders import Bench, patients, refusal_of

ADJUSTED = {"covariates": ["baseline"]}


def cut_of(bench):
    with reading(bench.trial) as log:
        return data_cut(log.protocol(), log.facts(), today=None)


def rows_in(bench, table):
    with bench.sql() as connection:
        return connection.execute(f"SELECT * FROM {table}").fetchall()


@settings(max_examples=15)
@given(seed=st.integers(0, 10**6))
@pytest.mark.slow
def test_any_split_into_files_in_any_order_gives_the_same_cut(tmp_path_factory, seed):
    rng, rows = random.Random(seed), [row | {"enrolled_on": "2025-06-01"} for row in patients()]
    whole, split = (Bench(tmp_path_factory.mktemp("split")) for _ in range(2))
    for bench in (whole, split):
        bench.init(endpoint=ADJUSTED)
    whole.load(rows, run=False)
    files = [[] for _ in range(rng.randint(2, 6))]
    for row in rows:
        for field in list(row)[1:]:
            for file in rng.sample(files, rng.randint(1, 2)):
                file.append({"patient": row["patient"], field: row[field]})
    paths = [split.csv(rng.sample(file, len(file))) for file in files] * 2
    rng.shuffle(paths)
    while paths:
        count = rng.randint(1, 3)
        monitor.load(split.trial, paths[:count], run=False)
        del paths[:count]
    assert cut_of(split) == cut_of(whole)
    assert len(cut_of(whole).patients) == 24


def test_loading_is_idempotent_and_blanks_erase_nothing(either):
    either.init()
    rows = patients()[:10]
    first, stored = either.load(rows), rows_in(either, "records")
    again = either.load([*rows[:5], *(row | {"outcome": ""} for row in rows[5:])])
    assert [(one.new, one.updated, one.unchanged) for one in (first, again)] == [(10, 0, 0), (0, 0, 10)]
    assert rows_in(either, "records") == stored


def test_a_refused_load_lists_every_problem_and_changes_no_record(either):
    either.init()
    rows = patients()
    bad = [either.csv([rows[0] | {"outcome": "<5"}, rows[1] | {"subtrial": "Z"}]), either.folder / "absent.csv"]
    assert len(refusal_of(monitor.load, either.trial, [either.csv(rows[2:]), *bad]).splitlines()) == 3
    assert rows_in(either, "records") == []
    assert [event.details["problems"] for event in either.events("refusal")] == [3]
    assert "<5" not in str(rows_in(either, "events"))


def test_a_dry_run_reconciles_and_records_nothing(either):
    either.init(columns={"outcome": {"column": "y", "where": {"visit": 2}}})
    file = either.file("Title\npatient,visit,y\n1,1,5\n1,2,6\n\n2,2,\n")
    done = monitor.load(either.trial, file, dry_run=True)
    ignored = {"above the header": 1, "empty": 1, "picked by no `where`": 1, "no value in a mapped column": 1}
    assert (done.new, done.files[0].rows_read, done.files[0].rows_ignored) == (1, 5, ignored)
    assert done.files[0].columns == {"patient": "patient", "outcome": "y"}
    assert len(rows_in(either, "events")) == 1


def test_only_mapped_fields_are_stored_and_text_stays_text(either):
    either.init()
    awkward = "x'); DROP TABLE records; -- %s ?"
    either.load([patients()[0] | {"patient": awkward, "name": "Jane Roe"}])
    assert "Jane" not in str(rows_in(either, "records") + rows_in(either, "events"))
    assert monitor.history(either.trial, awkward).patient == awkward


def test_a_correction_needs_a_reason_and_changes_only_later_looks(either):
    either.init((20, 20), looks=[{"outcomes": 20}])
    rows = patients()
    either.load(rows)
    before = monitor.results(either.trial, 1)
    corrected = [rows[0] | {"outcome": 3.5}, *rows[1:]]
    assert "--reason" in refusal_of(either.load, corrected)
    assert either.load(corrected, reason="Source check").updated == 1
    monitor.look(either.trial, reason="After the correction")

    assert monitor.reproduce(either.trial, 1).ok
    assert monitor.results(either.trial, 1) == before
    assert monitor.results(either.trial, 2).subtrials[0].mean == either.analyse(corrected, (20, 20)).subtrials[0].mean
    assert monitor.results(either.trial, 2).subtrials[0].mean > before.subtrials[0].mean + 0.05
    last = monitor.history(either.trial, rows[0]["patient"]).changes[-1]
    assert (last.field, last.old, last.new, last.reason, last.at) == (
        "outcome",
        rows[0]["outcome"],
        3.5,
        "Source check",
        either.now,
    )
    assert last.file.endswith(".csv")
    assert "Source check" in either.page(2)


def test_retraction_is_explicit_and_an_old_export_cannot_undo_it(either):
    either.init()
    rows = patients()[:6]
    either.load(rows)
    monitor.retract(either.trial, rows[0]["patient"], fields=["outcome"], reason="Wrong form")
    monitor.retract(either.trial, rows[1]["patient"], reason="Duplicate")
    found = monitor.status(either.trial)
    assert (found.enrolled, found.outcomes) == (5, 4)
    assert "restores the retracted outcome" in refusal_of(either.load, rows)
    assert "no value of" in refusal_of(monitor.retract, either.trial, rows[2]["patient"], fields=["outcom"], reason="x")
    assert "not on record" in refusal_of(monitor.history, either.trial, "nobody")


def test_withdrawal(either):
    either.init()
    either.load([{"patient": "P", "subtrial": "A", "enrolled_on": "2025-06-01"}])
    assert "before" in refusal_of(monitor.withdraw, either.trial, "P", on=date(2025, 5, 1), reason="Moved")
    monitor.withdraw(either.trial, "P", reason="Moved")
    assert (monitor.status(either.trial).pending, monitor.status(either.trial).subtrials[0].withdrawn) == (0, 1)


def test_doubtful_data_are_loaded_and_queried(bench):
    bench.init((12, 20), arms={"other": ["low"]})
    rows = patients((13, 12))
    extra = [{"patient": "X", "outcome": 5}, {"patient": "Y", "subtrial": "B", "arm": "low", "outcome": 5}]
    notices = bench.load([rows[0] | {"outcome": -99}, *rows[1:], *extra]).notices
    found = monitor.status(bench.trial)
    assert (found.enrolled, found.outcomes) == (25, 25)
    assert {(query.kind, query.patients) for query in found.queries} == {
        ("over-enrolled", ()),
        ("incomplete", ("X",)),
        ("outlier", (rows[0]["patient"],)),
    }
    assert "over its planned size" in notices[0]


def test_a_covariate_never_supplied_holds_the_looks(bench):
    bench.init(endpoint=ADJUSTED)
    rows = patients()
    without = [{name: value for name, value in row.items() if name != "baseline"} for row in rows]
    assert any("Looks are held" in notice for notice in bench.load(without).notices)
    assert "baseline" in refusal_of(monitor.look, bench.trial, reason="Now")
    assert "baseline: no file has supplied it" in refusal_of(bench.analyse, without, endpoint=ADJUSTED)
    assert bench.looks() == []
    bench.load(rows)
    assert bench.looks() == [(1, True, 24)]


def test_a_where_that_matches_nothing_is_said_aloud(bench):
    bench.init(columns={"outcome": {"column": "outcome", "where": {"subtrial": "Q"}}})
    first, second = bench.load(patients()).notices
    assert "no row matches the `where` of outcome" in first
    assert second.startswith("outcome: no file has supplied it")


@pytest.mark.parametrize("mapping", [{"id": "number"}, {}])
def test_adverse_events_load_once_are_corrected_and_retracted(bench, mapping):
    bench.init(adverse_events={"term": "term", "serious": "serious", **mapping})
    bench.load(patients()[:2])
    events = [{"patient": "P0-0", "number": n, "term": "Rash", "serious": "N"} for n in (1, 2)]
    assert [bench.load(events).adverse_events for _ in range(2)] == [2, 0]
    assert "--reason" in refusal_of(bench.load, [events[0], events[1] | {"serious": "Y"}])
    assert 'has no column "serious"' in refusal_of(bench.load, [{"patient": "P0-0", "number": 3, "term": "Rash"}])
    key = monitor.history(bench.trial, "P0-0").changes[-1].adverse_event
    monitor.retract(bench.trial, "P0-0", adverse_events=[key], reason="Entered twice")
    assert [event.term for event in cut_of(bench).adverse_events] == ["Rash"]


def test_a_dry_run_says_that_a_look_would_fall_due(bench):
    bench.init(looks=[{"outcomes": 6}])
    assert bench.load(patients()[:8], dry_run=True).look_due == "6 outcomes"
    assert not bench.events("trigger")


def test_looks_wait_for_the_arms(bench):
    bench.init(looks=[{"enrolled": 8}])
    rows = [row | {"withdrawn_on": "2025-12-01"} for row in patients()]
    assert "the model needs arm" in " ".join(bench.load([row | {"arm": ""} for row in rows[:8]]).notices)
    bench.load([*rows[:-1], rows[-1] | {"arm": ""}])
    bench.load(rows)
    assert bench.looks() == [(1, False, 23), (2, True, 24)]


@pytest.mark.parametrize(
    ("sections", "second", "expected"),
    [
        ({"files": {"decimal": ","}}, {"outcome": "1.234"}, "read as a thousands separator"),
        ({"endpoint": {"factors": ["sex"]}}, {"sex": "1"}, "sex now has 3 levels, where it had 2"),
        ({}, {"withdrawn_on": "2030-01-01"}, "1 patient with a date in the future"),
    ],
)
def test_what_may_be_a_misreading_is_said_aloud(bench, sections, second, expected):
    bench.init(**sections)
    assert expected not in " ".join(bench.load([{"patient": sex, "subtrial": "A", "sex": sex} for sex in "FM"]).notices)
    assert expected in " ".join(bench.load([{"patient": "P3", **second}]).notices)


def test_an_events_own_outcome_and_padded_number_change_no_patient(bench):
    bench.init(adverse_events={"term": "term", "id": "seq", "serious": "sae"})
    event = {"patient": "P1", "seq": "01", "term": "Rash", "sae": "Y", "Outcome": 1}
    loaded = bench.load([event])
    assert (loaded.new, loaded.adverse_events) == (0, 1)
    assert "adverse events alone. Not read: Outcome" in loaded.notices[0]
    assert "corrects the serious" in refusal_of(bench.load, [event | {"seq": "1", "sae": "N"}])
    assert bench.load([event | {"subtrial": "A"}]).new == 1


def test_withdrawing_again_does_not_move_the_date(bench):
    bench.init()
    bench.load([{"patient": "P1", "withdrawn_on": "2025-03-01"}])
    assert "already withdrew on 2025-03-01" in refusal_of(monitor.withdraw, bench.trial, "P1", reason="Left")
