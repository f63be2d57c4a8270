import json
from datetime import timedelta

import pytest

import monitor
from monitor.service import runner
from monitor.trial.selfcheck import reference_misses
from tests.builders import patients, refusal_of


def advice(bench, number=None):
    return [result.recommendation for result in monitor.results(bench.trial, number).subtrials]


@pytest.mark.slow
def test_the_periodontal_trial_from_first_rows_to_final_look(shared, either):
    file = shared / "data/opt.csv"
    first = either.file("".join(file.read_text().splitlines(keepends=True)[:301]))
    monitor.init(either.trial, shared / "reference/opt/protocol.toml")
    for _ in range(2):
        monitor.load(either.trial, first)
        assert either.looks() == [(1, False, 234)]
    assert advice(either).count("not-evaluable") == 2
    monitor.load(either.trial, file)
    monitor.look(either.trial, reason="Follow-up has closed", final=True)
    assert either.looks() == [(1, False, 234), (2, False, 659), (3, True, 659)]
    assert advice(either) == ["go", "go", "no-go", "no-go"]
    expected = json.loads((shared / "reference/opt/expected.json").read_text())["methods"]["discrepancy"]
    assert not list(reference_misses(monitor.results(either.trial), expected, sampled=False))
    assert monitor.reproduce(either.trial, 1).ok
    assert monitor.audit_verify(either.trial).ok


@pytest.mark.parametrize(("trigger", "rows"), [({"outcomes": 9}, 11), ({"enrolled": 9}, 9), ({"outcomes_each": 5}, 12)])
def test_a_count_fires_on_the_load_that_reaches_it(bench, trigger, rows):
    bench.init(looks=[trigger])
    people = [row | {"outcome": ""} if n < 2 else row for n, row in enumerate(patients())]
    assert bench.load(people[: rows - 1]).look_due is None
    assert bench.load(people[:rows]).look_due
    assert bench.looks() == [(1, False, rows - 2)]


def test_looks_due_together_run_once_and_nothing_planned_follows_the_final(either):
    either.init(looks=[{"outcomes": 6}, {"outcomes": 12}, {"outcomes": 20}])
    either.load(patients()[:14])
    either.load(patients())
    assert "was the final one" in refusal_of(monitor.look, either.trial, reason="Again", final=True)
    either.load(patients((14, 12)), reason="More patients")
    assert either.looks() == [(1, False, 14), (2, True, 24)]
    assert monitor.status(either.trial).superseded == ("outcomes=6", "outcomes=20")


def test_a_cut_is_frozen_when_the_look_falls_due_not_when_it_runs(either):
    either.init(looks=[{"outcomes": 12}, {"outcomes": 16}])
    for count in (13, 15, 17):
        either.load(patients()[:count], run=False)
    assert len(monitor.status(either.trial).waiting) == 2
    monitor.run_once(either.trial)
    assert either.looks() == [(1, False, 13), (2, False, 17)]


def test_recommendations_by_kind_of_look(bench):
    sizes = (40, 40, 40)
    bench.init(sizes, model={"method": "none"}, looks=[{"outcomes": 60, "go": 0.999, "no_go": 0.001}])
    bench.load(patients(sizes, (2, 0.25, -2))[:90])
    monitor.look(bench.trial, reason="Unplanned")
    monitor.look(bench.trial, reason="Early end", final=True)
    assert [advice(bench, n) for n in (1, 2, 3)] == [
        ["go", "continue", "no-go"],
        ["continue"] * 3,
        ["go", "no-go", "no-go"],
    ]
    assert len(bench.events("viewing")) == 3


def test_a_stopped_subtrial_lends_and_the_trial_ends_by_itself(either):
    sizes = (12, 12, 12)
    either.init(sizes, looks=[{"outcomes_each": 6}, {"outcomes_each": 9}])
    rows = patients(sizes, (0.5, 0.5, 0.5))
    assert "none yet" in refusal_of(monitor.decide, either.trial, "C", "no-go", reason="Too early")
    either.load(rows[:18])
    monitor.decide(either.trial, "C", "no-go", reason="Minute 4")
    assert "already stopped" in refusal_of(monitor.decide, either.trial, "C", "go", reason="Second thoughts")
    open_rows = [row for row in rows if row["subtrial"] != "C"]
    either.load(open_rows[:18])
    assert "after it was stopped" in " ".join(either.load([rows[20]]).notices)
    either.load([*open_rows[:-2], *(row | {"outcome": "", "withdrawn_on": "2025-12-01"} for row in open_rows[-2:])])
    assert either.looks() == [(1, False, 18), (2, False, 24), (3, True, 29)]
    first, _, stopped = monitor.results(either.trial).subtrials
    assert (stopped.recommendation, stopped.mean is None, first.weights["C"] > 0) == ("stopped", False, True)
    assert advice(either, 1)[2] == "continue"
    assert monitor.reproduce(either.trial, 1).ok


def test_stopping_every_subtrial_brings_the_final_look(either):
    either.init(looks=[{"outcomes": 12}])
    either.load(patients()[:12])
    monitor.decide(either.trial, "A", "go", reason="By mistake")
    monitor.decide(either.trial, "A", "continue", reason="Put right", supersede=True)
    monitor.decide(either.trial, "B", "go", reason="Minute 1")
    assert len(either.looks()) == 1
    monitor.decide(either.trial, "A", "no-go", reason="Minute 2")
    assert either.looks()[-1] == (2, True, 12)
    assert advice(either) == ["stopped", "stopped"]
    assert all(result.mean for result in monitor.results(either.trial).subtrials)


def test_a_failed_look_is_recorded_and_retried_with_back_off(either, monkeypatch):
    either.init()
    with monkeypatch.context() as broken:
        broken.setattr(runner, "compute_look", lambda *_, **__: float("patient value 5.1234"))
        (failure,) = monitor.load(either.trial, either.csv(patients())).work.failures
        attempts = []
        for seconds in (10, 10, 20, 20):
            either.now += timedelta(seconds=seconds)
            runner.finish_work(either.trial, back_off=True)
            attempts.append(len(either.events("failure")))
    assert attempts == [1, 2, 2, 3]
    assert "5.1234" not in failure + monitor.audit_export(either.trial, closed=True)
    assert "attempt 3 failed" in monitor.status(either.trial).waiting[0]
    monitor.run_once(either.trial)
    assert either.looks() == [(1, True, 24)]


@pytest.mark.parametrize(("count", "final", "go"), [(24, True, 0.975), (24, False, 0.975), (12, False, 0.99)])
def test_a_look_that_cannot_be_computed_is_replaced_after_a_correction(bench, monkeypatch, count, final, go):
    real = runner.compute_look

    def fail_on_the_typo(look, frozen, **options):
        if any(patient.outcome == 500 for patient in frozen.cut.patients):
            raise monitor.NotComputable("No result.")
        return real(look, frozen, **options)

    monkeypatch.setattr(runner, "compute_look", fail_on_the_typo)
    bench.init(looks=[{"outcomes": 12, "go": 0.99}])
    rows = patients()[:count]
    assert monitor.load(bench.trial, bench.csv([rows[0] | {"outcome": 500}, *rows[1:]])).work.failures
    bench.load(rows, reason="Typing error", run=False)
    assert not monitor.look(bench.trial, reason="On corrected data", final=final).failures
    assert bench.looks() == [(1, count == 24, count)]
    assert monitor.results(bench.trial).thresholds.go == go
    assert not monitor.status(bench.trial).waiting


def test_a_stop_undone_after_the_final_look_leaves_a_way_to_another(bench):
    bench.init(looks=[{"outcomes": 12}])
    bench.load(patients()[:12])
    for name in "AB":
        monitor.decide(bench.trial, name, "no-go", reason="Minute 1")
    undone = monitor.decide(bench.trial, "B", "continue", reason="Entered by mistake", look=1, supersede=True)
    assert "B was reopened" in undone.warnings[0]
    assert [query.kind for query in monitor.status(bench.trial).queries] == ["reopened"]
    bench.load([row for row in patients() if row["subtrial"] == "B"])
    monitor.look(bench.trial, reason="B has ended", final=True)
    assert bench.looks()[1:] == [(2, True, 12), (3, True, 18)]
    assert advice(bench)[1] in ("go", "no-go")
    assert "look 3 was the final one" in refusal_of(monitor.look, bench.trial, reason="Again", final=True)


def test_a_meetings_decisions_are_not_tied_to_a_look_that_one_of_them_brought_on(bench):
    bench.init(looks=[{"outcomes": 8}, {"outcomes_each": 8}])
    bench.load([*patients()[:8], *[row for row in patients() if row["subtrial"] == "B"][:8]])
    assert monitor.decide(bench.trial, "A", "no-go", reason="Minute 1").looks
    assert "--look 1 or --look 2" in refusal_of(monitor.decide, bench.trial, "B", "continue", reason="Minute 2")
    monitor.decide(bench.trial, "B", "continue", reason="Minute 2", look=1)
    bench.now += timedelta(days=7)
    monitor.decide(bench.trial, "B", "go", reason="The next meeting")
    assert [event.details["look"] for event in bench.events("decision")] == [1, 1, 2]


def test_a_withdrawal_undone_reopens_a_subtrial_but_a_late_outcome_does_not(bench):
    bench.init()
    rows = patients()
    bench.load([*rows[:-2], *(row | {"outcome": "", "withdrawn_on": "2025-12-01"} for row in rows[-2:])])
    bench.load(rows[-2:-1])
    monitor.retract(bench.trial, rows[-1]["patient"], fields=["withdrawn_on"], reason="Entered by mistake")
    (query,) = monitor.status(bench.trial).queries
    assert query.message.startswith("B was reopened")
