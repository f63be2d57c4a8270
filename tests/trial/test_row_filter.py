"""Whom `files.where` leaves out, and when that is queried."""

import pytest

import monitor
from monitor.access.handle import reading

RAW = "patient,redcap_event_name,redcap_repeat_instrument,redcap_repeat_instance,subtrial,ok,a_complete,outcome,term"
LABELS = "patient,Event Name,Repeat Instrument,Repeat Instance,subtrial,ok,Complete?,outcome,term"


def load(bench, *lines):
    monitor.load(bench.trial, bench.file("\n".join(lines)))
    with reading(bench.trial) as log:
        facts = log.facts()
    outcomes = {patient for patient, values in facts.patients.items() if "outcome" in values}
    return outcomes, {patient for patient, _ in facts.adverse_events}


def queried(bench, kind):
    return [one.patients for one in monitor.status(bench.trial).queries if one.kind == kind]


@pytest.mark.parametrize("header", [RAW, LABELS])
def test_in_a_redcap_export_a_patients_answer_decides_their_other_rows(bench, header):
    bench.init(files={"where": {"ok": "1"}}, adverse_events={"term": "term"})
    rows = []
    for patient, answer in {"yes": "1", "no": "0", "unasked": ""}.items():
        rows += [f"{patient},first,,,A,{answer},2,,", f"{patient},last,,,,,,5,", f"{patient},first,ae,1,,,,,Sepsis"]
    assert load(bench, header, *rows) == ({"yes"}, {"yes"})
    assert queried(bench, "blank filter") == [("unasked",)]
    load(bench, header, *(row.replace("A,,2", "A,1,2") for row in rows))
    assert not queried(bench, "blank filter")


@pytest.mark.parametrize(
    "rows",
    [
        ["P,first,,,A,1,2,,", "P,last,,,,,0,5,"],  # The later event has the form too.
        ["P,first,,,A,1,,,", "P,last,,,,,,5,", "Q,last,,,A,0,,,"],  # Someone else has answered there.
        ["P,first,,,A,1,,,", "P,second,,,,1,,,", "P,last,,,,,,5,"],  # It is asked at every visit.
        ["P,first,ae,1,,1,,,", "P,last,,,A,,,5,"],  # It is about one repeat.
        ["P,first,,,A,1,,,", "P,second,,,,0,,,", "P,first,ae,1,,,,,Sepsis"],  # The answers differ.
    ],
)
def test_a_blank_that_may_be_an_answer_keeps_its_row_out_and_is_queried(bench, rows):
    bench.init(files={"where": {"ok": "1"}}, adverse_events={"term": "term"})
    assert load(bench, RAW, *rows) == (set(), set())
    assert queried(bench, "blank filter") == [("P",)]


@pytest.mark.parametrize(("flag", "expected"), [("ANL01FL", []), ("ITT", [("P",)]), ("arm", [()])])
def test_in_any_other_file_a_blank_keeps_its_row_out(bench, flag, expected):
    yes = "active" if flag == "arm" else "Y"
    bench.init(files={"where": {flag: yes}})
    assert load(bench, f"patient,subtrial,{flag},outcome", f"P,A,{yes},", "P,A,,5") == (set(), set())
    assert queried(bench, "blank filter") == expected
