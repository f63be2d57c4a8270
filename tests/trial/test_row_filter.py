"""Whom `files.where` leaves out, and when that is queried."""

import pytest

import monitor
from monitor.access.handle import reading
from tests.builders import patients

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


SCREENED = ("patient,subtrial,ITT", "in,A,Y", "out,A,N", "undecided,A,")
RESULTS = ("patient,subtrial,arm,outcome", "in,A,active,1", "out,A,active,2", "undecided,A,placebo,3")


@pytest.mark.parametrize("together", [False, True])
def test_a_patient_who_is_left_out_stays_out_of_files_without_the_column(bench, together):
    bench.init(files={"where": {"ITT": "Y"}})
    files = [bench.file("\n".join(lines)) for lines in (SCREENED, RESULTS)]
    for some in [files[::-1]] if together else files:
        done = monitor.load(bench.trial, some)
    assert monitor.status(bench.trial).outcomes == 1
    assert done.files[0].rows_used == 1 and sum(done.files[0].rows_ignored.values()) == 2
    assert queried(bench, "kept out") == [("undecided",)]

    load(bench, "patient,subtrial,ITT", "out,A,Y", "undecided,A,N")
    assert queried(bench, "kept out") == [("out",)]
    assert load(bench, *RESULTS)[0] == {"in", "out"}
    assert not queried(bench, "kept out")


def test_analyse_leaves_out_the_same_patients(bench):
    rows = patients()
    protocol = bench.protocol(files={"where": {"ITT": "Y"}})
    flags = [{"patient": row["patient"], "subtrial": row["subtrial"], "ITT": "NY"[k > 3]} for k, row in enumerate(rows)]
    found = monitor.analyse(protocol, [bench.csv(rows), bench.csv(flags)])
    assert [one.n_treatment + one.n_control for one in found.subtrials] == [10, 10]


def test_one_who_came_first_by_another_file_is_queried_and_stays_out_once_retracted(bench):
    bench.init(files={"where": {"ITT": "Y"}})
    load(bench, *RESULTS)
    load(bench, "patient,enrolled_on,ITT", "in,2025-01-01,Y", "out,2025-01-01,N", "undecided,2025-01-01,")
    assert queried(bench, "source disagrees") == [("out", "undecided")]
    for patient in ("out", "undecided"):
        monitor.retract(bench.trial, patient, reason="Screen failure")
    load(bench, *RESULTS)
    assert monitor.status(bench.trial).outcomes == 1 and not queried(bench, "source disagrees")


def test_the_adverse_events_of_one_who_is_left_out_are_not_dropped_by_another_file(bench):
    bench.init(files={"where": {"ITT": "Y"}}, adverse_events={"term": "term"})
    load(bench, *SCREENED)
    assert load(bench, "patient,term", "out,Sepsis")[1] == {"out"}


@pytest.mark.parametrize("column", ["AVISIT", "PARAMCD", "ANL01FL", "StudyEventOID", "test_name", "assessment_time"])
def test_a_condition_on_rows_leaves_no_patient_out_of_other_files(bench, column):
    bench.init(files={"where": {column: "Y"}})
    load(bench, f"patient,subtrial,{column},outcome", "in,A,Y,1", "out,A,early,5")
    assert load(bench, *RESULTS)[0] == {"in", "out", "undecided"}


@pytest.mark.parametrize("flag", ["outcome_complete", "verified"])
def test_a_result_that_is_not_ready_leaves_its_patient_enrolled(bench, flag):
    bench.init(files={"where": {flag: "2"}})
    enrolment = bench.file("patient,subtrial\nready,A\nwaiting,A")
    monitor.load(bench.trial, [enrolment, bench.file(f"patient,outcome,{flag}\nready,1,2\nwaiting,5,0")])
    found = monitor.status(bench.trial)
    assert found.enrolled == 2
    assert load(bench, "patient,arm", "ready,active")[0] == {"ready"}


def test_the_death_of_one_who_is_left_out_is_queried(bench):
    bench.init(files={"where": {"ITT": "Y"}}, conduct={"died_on": "died"})
    load(bench, *SCREENED)
    load(bench, "patient,died", "in,", "out,2025-06-01")
    assert queried(bench, "death kept out") == [("out",)]


@pytest.mark.parametrize("column", ["test_patient", "latest_consent", "prevention_cohort"])
def test_a_name_that_only_contains_a_word_for_rows_is_about_patients(bench, column):
    bench.init(files={"where": {column: "Y"}})
    load(bench, *(line.replace("ITT", column) for line in SCREENED))
    assert load(bench, *RESULTS)[0] == {"in"}


def test_patients_whom_another_file_of_the_load_leaves_out_are_named(bench):
    bench.init(files={"where": {"AVISIT": "Y"}})
    files = [bench.file("patient,subtrial,AVISIT\nin,A,Y\nout,A,N"), bench.file("\n".join(RESULTS))]
    assert "They are loaded from it: out" in " ".join(monitor.load(bench.trial, files).notices)


def test_a_flag_of_one_visit_is_not_copied_to_the_others(bench):
    bench.init(files={"where": {"final_visit": "1"}})
    rows = ["P,baseline,A,,,1.5", "P,week12,A,1,2,7.5"]
    assert load(bench, "patient,redcap_event_name,subtrial,final_visit,end_complete,outcome", *rows)[0] == {"P"}


def test_a_death_in_a_row_that_is_not_ready_is_queried_until_it_is_read(bench):
    bench.init(files={"where": {"verified": "Y"}}, conduct={"died_on": "died"})
    load(bench, "patient,subtrial", "P,A", "Q,A")
    header = "patient,outcome,died,verified"
    load(bench, header, "P,1,,Y", "Q,2,2025-06-01,N")
    assert queried(bench, "death kept out") == [("Q",)]
    load(bench, header, "P,1,,Y", "Q,2,2025-06-01,Y")
    assert not queried(bench, "death kept out")


def test_a_population_flag_is_about_the_patient_in_any_file(bench):
    bench.init(files={"where": {"ITTFL": "Y"}})
    load(bench, "patient,outcome,ITTFL", "in,1,Y", "out,2,N")
    load(bench, "patient,subtrial", "in,A", "out,A")
    assert monitor.status(bench.trial).enrolled == 1


def test_those_whom_a_condition_on_the_arm_leaves_out_are_not_named(bench):
    bench.init(files={"where": {"arm": ["active", "placebo"]}})
    files = [bench.file("patient,arm\nin,active\nthird,another"), bench.file("patient,subtrial\nin,A\nthird,A")]
    assert "third" not in " ".join(monitor.load(bench.trial, files).notices)
