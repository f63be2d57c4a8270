"""Follow-up goes on after a final look. Only a change to what that look analysed is a reason to repeat it."""

from datetime import timedelta

import pytest

import monitor
from tests.builders import patients, refusal_of
from tests.trial.test_follow_up import START, SURVIVAL, queries, row, start

INVITATION = "To repeat"


def rows(subtrial):
    """Patients 0 to 3 have had the event, on days 10 to 13. Patients 4 to 7 were last seen on day 60."""
    contacts = [(1, 10), (1, 11), (1, 12), (1, 13), *[(0, 60)] * 4]
    return [
        row(*one, f"{subtrial}{k}", subtrial=subtrial, arm=["active", "placebo"][k % 2], age=50 + k if k < 7 else "")
        for k, one in enumerate(contacts)
    ]


def a_has_ended(bench):
    start(
        bench,
        endpoint={"covariates": ["age"]},
        subtrials=[{"id": name, "size": 12, "events": 4} for name in "AB"],
        decision={"margin": 0, "final": "each"},
        conduct={"died_on": "died_on"},
    )
    bench.load(rows("A"))
    assert monitor.status(bench.trial).complete == ("A",)


def change(bench, patient, reason=None, **values):
    return bench.load([rows("A")[patient] | values], reason=reason)


def test_news_neither_invites_nor_allows_a_repeat(bench):
    a_has_ended(bench)
    loads = [
        change(bench, 4, follow_up=90),
        change(bench, 5, outcome=1, follow_up=75, died_on=START + timedelta(74)),
        change(bench, 6, withdrawn_on=START + timedelta(80)),
        bench.load([row(1, 5, "new", age=60)]),
    ]
    assert INVITATION not in " ".join([queries(bench), *(notice for one in loads for notice in one.notices)])
    refusal = refusal_of(monitor.look, bench.trial, reason="Again", final=True, subtrial="A")
    assert "longer follow-up is no reason to repeat it" in refusal
    change(bench, 5, "Misread", outcome=1, follow_up=76)
    assert INVITATION not in queries(bench)


@pytest.mark.parametrize(
    ("patient", "values"),
    [
        (0, {"follow_up": 20}),
        (0, {"outcome": 0, "follow_up": 90}),
        (4, {"outcome": 1}),
        (4, {"follow_up": 30}),
        (4, {"age": 70}),
        (4, {"subtrial": "B"}),
        (7, {"age": 70, "reason": None}),
        (0, {"withdrawn_on": START + timedelta(4), "reason": None}),
    ],
    ids=str,
)
def test_a_change_to_what_was_analysed_invites_one(bench, patient, values):
    a_has_ended(bench)
    change(bench, patient, **{"reason": "Misread"} | values)
    assert "of A have changed since look 1, its final one. To repeat" in queries(bench)


def test_so_does_retracting_a_patient(bench):
    a_has_ended(bench)
    monitor.retract(bench.trial, "A4", reason="A duplicate")
    assert INVITATION in queries(bench)


def test_after_the_last_subtrial_news_is_told_but_invites_no_repeat(bench):
    a_has_ended(bench)
    bench.load(rows("B"))
    change(bench, 5, outcome=1, follow_up=75)
    assert "Data have been added since look 2, the final one." in queries(bench)
    assert INVITATION not in queries(bench)
    change(bench, 0, "Misread", follow_up=20)
    assert "Data have changed since look 2, the final one. To repeat" in queries(bench)


def test_a_secondary_endpoints_follow_up_is_news_too(bench):
    survival = {key: value for key, value in SURVIVAL.items() if value}
    secondary = [survival | {"id": "os", "outcome": "died", "follow_up": "days"}]
    bench.init(decision={"final": "each"}, secondary=secondary)
    own = [one | {"died": 0, "days": 60} for one in patients() if one["subtrial"] == "A"]
    bench.load(own)
    bench.load([own[0] | {"days": 90}])
    assert INVITATION not in queries(bench)
    bench.load([own[1] | {"died": 1, "days": 50}], reason="Misread")
    assert INVITATION in queries(bench)


def test_by_default_a_subtrial_with_its_planned_events_is_tested_again(bench):
    subtrials = [{"id": name, "size": 12, "events": 4} for name in "AB"]
    start(bench, subtrials=subtrials, decision={"margin": 0, "spending": "pocock"}, looks=[{"events": 4}])
    bench.load(rows("A"))
    change(bench, 5, outcome=1, follow_up=75)
    bench.load(rows("B"))
    first, second = (monitor.results(bench.trial, number).subtrials[0] for number in (1, 2))
    assert (first.events, second.events, second.judged) == (4, 5, True)
    assert second.threshold == first.threshold
    assert "so the error rate is not controlled" in bench.page(2).split("The evidence follows")[0]


@pytest.mark.parametrize("final", ["each", "together"])
@pytest.mark.parametrize("late", ["arm", "qol"])
def test_an_arm_or_a_required_outcome_that_the_look_lacked_calls_for_a_repeat(bench, final, late):
    subtrials = [{"id": name, "size": 20, "events": 6} for name in ("AB" if final == "each" else "A")]
    required = {"id": "qol", "outcome": "qol", "better": "higher", "sd": 1, "go": 0.8}
    start(bench, subtrials=subtrials, decision={"margin": 0, "final": final}, secondary=[required])
    rows = [
        row(int(k < 6), 10 + k if k < 6 else 60, f"A{k}", subtrial="A", arm=["active", "placebo"][k % 2], qol=k % 5)
        for k in range(14)
    ]
    bench.load(rows[:12] + [one | {late: ""} for one in rows[12:]])
    bench.load([{"patient": one["patient"], late: one[late]} for one in rows])
    assert "changed after final" in [query.kind for query in monitor.status(bench.trial).queries]
    monitor.look(bench.trial, reason="It has come", final=True, subtrial="A" if final == "each" else None)
    assert len(bench.looks()) == 2
