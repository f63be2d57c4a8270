"""The committee's decisions beyond Go and No-go, and the letter that takes them to the sponsor."""

import html
import json
import re
import stat
from datetime import date, timedelta
from pathlib import Path

import pytest

import monitor
from tests.builders import in_process, patients, refusal_of

ROWS = patients()
IN_A = [row for row in ROWS[8:] if row["subtrial"] == "A"]


@pytest.fixture
def looked(bench):
    """Look 1 was cut on 1 January 2026, and it is now the 10th."""
    bench.init(looks=[{"outcomes": 8}, {"outcomes": 16}])
    bench.load(ROWS[:8])
    bench.now += timedelta(days=9)
    return bench


def decide(bench, *verdicts, subtrial="A", **options):
    """The words of the last letter."""
    for verdict in verdicts:
        work = monitor.decide(bench.trial, subtrial, verdict, reason="Closed minute", **options)
        assert not work.failures
    return words(Path(work.letter).read_text())


def words(page):
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", page.split("<body>")[1])).split())


def queried(bench):
    return [
        one for query in monitor.status(bench.trial).queries if query.kind == "during pause" for one in query.patients
    ]


def mode(path):
    return stat.S_IMODE(Path(path).stat().st_mode)


@pytest.mark.parametrize(
    ("verdicts", "stopped", "paused"),
    [
        (["pause"], False, True),
        (["pause", "modify"], False, True),
        (["pause", "modify", "continue"], False, False),
        (["pause", "stop-for-safety"], True, False),
        (["modify"], False, False),
        (["no-go", "modify"], True, False),
    ],
)
def test_how_decisions_leave_enrolment(looked, verdicts, stopped, paused):
    decide(looked, *verdicts)
    first, second = monitor.status(looked.trial).subtrials
    assert (first.stopped, first.paused, second.stopped, second.paused) == (stopped, paused, False, False)
    trail = looked.events("decision")[-1].details
    assert (trail["stops"], trail.get("pauses", False)) == (stopped, paused)
    assert monitor.audit_verify(looked.trial).ok


def test_only_a_superseding_decision_other_than_modify_undoes_a_stop(looked):
    decide(looked, "stop-for-safety")
    assert "already stopped" in refusal_of(decide, looked, "pause")
    work = monitor.decide(looked.trial, "A", "modify", reason="Minute", advice="Follow up", supersede=True)
    assert "still stopped" in work.warnings[0]
    monitor.look(looked.trial, reason="Review")
    assert "The committee decided Stop for safety after look 1" in words(looked.page(2))
    decide(looked, "pause", supersede=True)
    assert monitor.status(looked.trial).subtrials[0].paused


def test_the_open_trail_does_not_tell_one_stop_from_another(looked):
    decide(looked, "go", "no-go", "stop-for-safety", supersede=True, advice="Private words")
    assert len({(event.content, event.reason) for event in looked.events("decision")}) == 1
    assert not re.search("safety|Private words|Closed minute", str(monitor.audit_events(looked.trial)))


def test_a_pause_is_open_and_looks_still_come(looked):
    assert not in_process("decide", "A", "pause", "--reason", "Closed minute", *looked.options).returncode
    assert re.search(r"A\s+paused", in_process("status", *looked.options).stdout)
    found = json.loads(in_process("status", "--json", *looked.options).stdout)
    assert [one["paused"] for one in found["subtrials"]] == [True, False]
    looked.load(ROWS[:16])
    assert monitor.results(looked.trial, 2).subtrials[0].recommendation != "stopped"
    assert "Enrolment is paused in A." in words(looked.page(2, "open"))
    assert "Closed minute" not in looked.page(2, "open")
    assert "A is paused: the committee decided Pause after look 1" in words(looked.page(2))
    assert monitor.report(looked.trial, 1).open.endswith("look-01-open.html")


def test_an_undated_patient_is_queried_if_first_loaded_during_a_pause(looked):
    decide(looked, "pause")
    assert "during the pause that began on 2026-01-10" in looked.load([IN_A[0], ROWS[9]]).notices[0]
    decide(looked, "pause", "modify", "continue")
    looked.load([IN_A[1]])
    assert queried(looked) == [IN_A[0]["patient"]]


def test_a_dated_patient_is_queried_by_the_date_however_late_the_export(looked):
    decide(looked, "pause")
    looked.now += timedelta(days=10)
    looked.load([IN_A[0] | {"enrolled_on": "2026-01-09"}])
    decide(looked, "continue")
    looked.load([IN_A[1] | {"enrolled_on": "2026-01-15"}, IN_A[2] | {"enrolled_on": "2026-01-20"}])
    assert queried(looked) == [IN_A[1]["patient"]]


@pytest.mark.parametrize(
    ("day", "why"),
    [("2026-01-11", "in the future"), ("2025-12-31", "before the data cut of look 1"), ("5/1/26", "YYYY-MM-DD")],
)
def test_an_impossible_meeting_date_is_refused(looked, day, why):
    message = refusal_of(decide, looked, "go", met_on=day)
    assert "--met-on" in message
    assert why in message
    assert not looked.events("decision")


def test_the_letter_gives_a_meeting_date_only_if_it_was_told_one(looked):
    letter = decide(looked, "continue")
    assert "recorded on 10 January 2026" in letter
    assert not re.search(r"\bmet\b|meeting", letter)
    letter = decide(looked, "go", subtrial="B", met_on=date(2026, 1, 1))
    assert "met on 1 January 2026" in letter
    assert "A Continue Look 1 recorded on 10 January 2026" in letter
    assert "B Go Look 1 meeting of 1 January 2026 stop" in letter
    assert "recommends Go: stop enrolling" in letter
    assert "Confidential" in letter
    assert not re.search("Closed minute|Table 1|decided|reverses", letter)


def test_the_letter_says_what_to_modify_or_who_will(looked):
    assert "chair will write separately" in decide(looked, "modify", subtrial="B")
    decide(looked, "pause")
    letter = decide(looked, "modify", advice="Keep doses\n<b>below</b> 5 mg.")
    assert "recommends a pause" in letter
    letter = decide(looked, "continue")
    assert "Keep doses <b>below</b> 5 mg." in letter
    assert "reverses the committee's earlier recommendation, Pause" in letter


def test_the_letter_says_when_it_reverses_a_stop(looked):
    decide(looked, "no-go", met_on="2026-01-05")
    letter = decide(looked, "continue", "continue", supersede=True)
    assert "reverses the committee's earlier recommendation, No-go (meeting of 5 January 2026)" in letter


def test_letters_are_private_and_a_folder_that_was_not_becomes_so(looked):
    letter = Path(monitor.decide(looked.trial, "A", "go", reason="Minute").letter)
    assert (mode(letter.parent), mode(letter)) == (0o700, 0o600)
    letter.parent.chmod(0o775)
    letter.chmod(0o664)
    monitor.run_once(looked.trial, settle=0)
    assert (mode(letter.parent), mode(letter)) == (0o700, 0o600)
    assert monitor.audit_verify(looked.trial).ok


def test_letters_stay_shared_with_the_readers_of_closed_reports(looked):
    reports = looked.trial.folder / "reports"
    (reports / "closed").chmod(0o2770)
    (reports / "sponsor").chmod(0o2775)
    letter = monitor.decide(looked.trial, "A", "go", reason="Minute").letter
    assert (mode(reports / "sponsor"), mode(letter)) == (0o2770, 0o640)


def test_advice_to_modify_can_be_withdrawn_or_replaced(looked):
    decide(looked, "no-go")
    decide(looked, "modify", advice="Halve the dose.")
    letter = decide(looked, "modify", advice="Follow up for a year.", withdraw_modify=True)
    assert "Halve" not in letter and "Follow up for a year." in letter
    assert "withdraws its earlier advice to modify" in letter

    done = in_process("decide", "A", "modify", "--withdraw-modify", "--reason", "Wrong subtrial", *looked.options)
    assert (done.returncode, "write separately" in done.stdout + done.stderr) == (0, False)
    letter = words((looked.trial.folder / "reports/sponsor/letter-look-01-v4.html").read_text())
    assert not re.search("Follow up|recommends modifying|write separately", letter)
    assert "recommends No-go" in letter and "withdraws its earlier advice to modify" in letter
    assert monitor.status(looked.trial).subtrials[0].stopped
    assert "has no advice to modify" in refusal_of(decide, looked, "modify", withdraw_modify=True)
    assert len({event.content for event in looked.events("decision")}) == 1


def test_withdrawing_the_only_advice_leaves_no_recommendation(looked):
    decide(looked, "modify", advice="Halve the dose.")
    letter = decide(looked, "modify", withdraw_modify=True)
    assert "Halve" not in letter and "No recommendation stands for A." in letter
    decide(looked, "modify", advice="Halve the dose.")
    letter = decide(looked, "continue", withdraw_modify=True)
    assert "Halve" not in letter and "recommends continuing" in letter
    looked.load(ROWS[:16])
    assert "withdraws" not in decide(looked, "continue")
    assert "Earlier advice to modify withdrawn" in looked.page(2)
