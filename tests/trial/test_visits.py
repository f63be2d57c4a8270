"""Outcomes that come from a window of visits."""

import tempfile
from datetime import date, timedelta
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import monitor
from monitor.access.handle import reading
from monitor.records.data_cut import data_cut
from tests.builders import Bench, refusal_of

START = date(2025, 1, 1)
WINDOWS = {
    "baseline": {"column": "score", "window": {"column": "day", "from": -7, "to": 0, "target": 0}},
    "outcome": {"column": "score", "window": {"column": "day", "from": 70, "to": 98, "target": 84}},
    "outcome_on": "date",
}


def visit(patient, day, score):
    dated = START + timedelta(day)
    return {"patient": patient, "subtrial": "A", "arm": "active", "day": day, "date": dated, "score": score}


def cut_of(bench, day=None):
    with reading(bench.trial) as log:
        return data_cut(log.protocol(), log.facts(), day, today=None)


def nearest(scores, days, target):
    """By hand: walk outwards from the target, the later day first."""
    for gap in range(20):
        for day in (target + gap, target - gap):
            if day in days and scores.get(day) is not None:
                return day
    return None


SCORES = st.dictionaries(
    st.sampled_from([-8, -3, 0, 69, 70, 80, 83, 84, 85, 88, 98, 99]), st.none() | st.integers(0, 60)
)


@settings(max_examples=30)
@given(st.lists(SCORES.filter(bool), min_size=1, max_size=4), st.data())
@pytest.mark.slow
def test_any_split_and_order_of_a_visit_file_gives_the_same_cut(patients, data):
    rows = [visit(f"P{k}", day, score) for k, scores in enumerate(patients) for day, score in scores.items()]
    shuffled = data.draw(st.permutations(rows))
    files = data.draw(st.lists(st.integers(0, 3), min_size=len(rows), max_size=len(rows)))
    with tempfile.TemporaryDirectory() as folder:
        whole, split = Bench(Path(folder) / "whole"), Bench(Path(folder) / "split")
        for bench in (whole, split):
            bench.init(columns=WINDOWS, endpoint={"change_from": "baseline"})
        whole.load(rows)
        for number in set(files):
            assert not split.load(
                [row for row, file in zip(shuffled, files, strict=True) if file == number]
            ).corrections
        for last_day in (82, 86, 99):
            cut = cut_of(split, START + timedelta(last_day))
            assert cut == cut_of(whole, START + timedelta(last_day))
            for patient, scores in zip(cut.patients, patients, strict=True):
                before, after = nearest(scores, range(-7, 1), 0), nearest(scores, range(70, min(98, last_day) + 1), 84)
                assert patient.outcome == (None if None in (before, after) else scores[after] - scores[before])
                assert patient.outcome_on == (after and START + timedelta(after))


def test_a_changed_visit_is_a_correction_and_a_retraction_takes_every_visit(bench):
    bench.init(columns=WINDOWS, endpoint={"covariates": ["baseline"]})
    bench.load([visit("P", 0, 5), visit("P", 80, 7), visit("P", 84, 8)])
    assert "corrects the outcome@84" in refusal_of(bench.load, [visit("P", 84, 9)])
    monitor.retract(bench.trial, "P", fields=["outcome@84"], reason="Another patient's")
    assert cut_of(bench).patients[0].outcome == 7
    bench.load([visit("P", 85, 6)])
    monitor.retract(bench.trial, "P", fields=["outcome"], reason="All another patient's")
    assert cut_of(bench).patients[0].outcome is None


def test_a_visit_with_no_day_and_a_change_with_no_baseline_are_queried(bench):
    bench.init(columns=WINDOWS, endpoint={"change_from": "baseline"})
    bench.load([visit("P", 84, 8), visit("Q", 0, 1), visit("Q", 84, 2) | {"day": ""}])
    queries = "\n".join(map(str, monitor.status(bench.trial).queries))
    assert "outcome was not read from rows with no day. Fill it in. Q" in queries
    assert "1 patient with no baseline to measure the change from, and so not analysed. P" in queries


def test_a_single_arms_visits_stay_closed(bench):
    text = monitor.template(design="single-arm").partition("\n[columns]")[0]
    window = '{ column = "response", window = { column = "week", from = 6, to = 10, target = 8 } }'
    monitor.init(bench.trial, bench.file(f"{text}\n[columns]\noutcome = {window}", ".toml"))
    endpoint = monitor.read_protocol(bench.file(text, ".toml")).endpoint
    bench.load([{"patient": "P", "week": 8, "response": endpoint.event[0]}])
    assert [change.new for change in monitor.history(bench.trial, "P").changes] == ["(hidden)"]
    refused = refusal_of(bench.load, [{"patient": "P", "week": 8, "response": endpoint.no_event[0]}])
    assert "for at least one patient" in refused and '"P"' not in refused


def test_a_constant_is_a_field(bench):
    bench.init(columns={"subtrial": {"constant": "B"}})
    bench.load([{"patient": "P", "arm": "active", "outcome": 1}])
    assert [one.outcomes for one in monitor.status(bench.trial).subtrials] == [0, 1]


def named(bench, kind):
    queries = monitor.status(bench.trial).queries
    return [one.patients for one in queries if one.kind == kind and "outcome was not read" in one.message]


def test_a_visit_that_was_passed_over_is_queried_while_it_could_be_the_nearest(bench):
    bench.init(columns={"outcome": WINDOWS["outcome"] | {"where": {"test": "Total score"}}})

    def rows(day, spelling):
        visits = [visit("far", 72, 1), visit("on target", 84, 1), visit("far", 85, 2), visit("on target", 85, 2)]
        visits = [one | {"test": "Total score"} for one in visits]
        misspelled = [visit("far", 83, 3), visit("on target", 83, 3), visit("early", 10, 3)]
        return [
            *visits[:2],
            *(one | {"day": day} for one in visits[2:]),
            *(one | {"test": spelling} for one in misspelled),
        ]

    bench.load(rows("", "Totalscore"))
    assert named(bench, "no visit day") == named(bench, "near miss") == [("far",)]
    bench.load(rows(85, "Total score"))
    assert not named(bench, "no visit day") + named(bench, "near miss")


def test_a_patient_whose_visits_only_just_miss_the_window_is_queried(bench):
    bench.init(columns={"outcome": WINDOWS["outcome"]})
    days = {"early": [69], "late": [56, 100], "pending": [56], "fine": [69, 84], "also fine": [84]}
    bench.load([visit(patient, day, 1) for patient in days for day in days[patient]] + [visit("blank", 69, "")])
    bench.load([visit("also fine", 99, 1)])
    assert named(bench, "window missed") == [("early", "late")]
    bench.load([visit("early", 90, 1)])
    assert named(bench, "window missed") == [("late",)]


@pytest.mark.parametrize("field", ["outcome", "outcome@84"])
def test_a_retracted_visit_stays_out_even_under_another_day_but_other_visits_come_in(bench, field):
    bench.init(columns={"outcome": WINDOWS["outcome"]}, files={"corrections": "accept"})
    bench.load([visit("P", 84, 8)])
    monitor.retract(bench.trial, "P", fields=[field], reason="Another patient's")
    bench.csv([visit("P", 84, 8), visit("P", 85, 8), visit("P", 90, 6)]).rename(bench.trial.folder / "inbox/week.csv")
    assert "It stays out" in " ".join(monitor.run_once(bench.trial, settle=0).inbox.notices)
    assert cut_of(bench).patients[0].outcome == 6
