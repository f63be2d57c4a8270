"""Exports that drift from the database, and corrections that nobody types."""

import csv
import os
import time

import pytest

import monitor
from tests.builders import in_process, patients, refusal_of

SIZES = (40, 40)
ROWS = patients((10, 10))


@pytest.fixture
def running(bench):
    bench.init(SIZES, endpoint={"covariates": ["baseline"]})
    bench.load(ROWS)
    return bench


def disagreements(bench, kind="source disagrees"):
    return {one.message: one.patients for one in monitor.status(bench.trial).queries if one.kind == kind}


def only(rows, *names):
    return [{name: row[name] for name in ("patient", *names)} for row in rows]


def test_a_patient_who_vanishes_is_queried_until_listed_again_or_retracted(either):
    either.init(SIZES)
    for count in (10, 11, 20):
        either.load(ROWS[:count])
    gone = ROWS[10]["patient"]
    without = ROWS[:10] + ROWS[11:]
    assert gone in either.load(without, dry_run=True).notices[0]
    assert not disagreements(either)
    for resolve in (lambda: either.load(ROWS), lambda: monitor.retract(either.trial, gone, reason="Never enrolled")):
        either.load(without)
        ((message, named),) = disagreements(either).items()
        assert "no longer in" in message and named == (gone,)
        resolve()
        assert not disagreements(either)


def test_increments_sites_and_partial_files_disagree_with_nothing(bench):
    bench.init(SIZES, endpoint={"covariates": ["baseline"]})
    loads = [
        [row | {"outcome": ""} for row in ROWS[:12]],  # one site
        [row | {"outcome": ""} for row in ROWS[12:]],  # another
        only(ROWS[:9], "subtrial", "outcome"),
        [row | dict.fromkeys(["subtrial", "arm", "baseline"], "") for row in ROWS[9:12]],
        [row | {"arm": ""} for row in ROWS[:12]],  # blinded
        ROWS[12:],
    ]
    for rows in loads:
        bench.load(rows)
        assert not disagreements(bench)


def test_a_blank_in_a_small_file_is_queried_and_a_corrected_value_is_followed(running):
    running.load([ROWS[0] | {"outcome": ""}])
    assert list(disagreements(running).values()) == [(ROWS[0]["patient"],)]
    running.load([ROWS[0] | {"outcome": 1}, *ROWS[1:]], reason="Retyped")
    assert not disagreements(running)
    running.load(ROWS[1:])
    assert list(disagreements(running).values()) == [(ROWS[0]["patient"],)]


def test_an_adverse_event_that_vanishes_is_queried(bench):
    bench.init(SIZES, adverse_events={"term": "term"})
    bench.load(ROWS)
    events = [{"patient": row["patient"], "term": "Rash"} for row in ROWS[:4]]
    bench.load(events)
    bench.load(events[1:])
    ((message, named),) = disagreements(bench).items()
    assert "adverse event" in message and named == (ROWS[0]["patient"],)


def test_a_patient_whom_the_filter_now_leaves_out_is_queried(bench):
    bench.init(SIZES, files={"where": {"ITT": "Y"}})
    bench.load([row | {"ITT": "Y"} for row in ROWS])
    loaded = bench.load([ROWS[0] | {"ITT": "N"}, ROWS[1] | {"ITT": "Yes"}, ROWS[2] | {"ITT": "Y"}])
    assert loaded.files[0].rows_ignored == {"left out by files.where": 2}
    assert list(disagreements(bench).values()) == [("P0-0", "P1-0")]
    assert any('ITT is "Yes", and not "Y"' in notice for notice in loaded.notices)


def test_a_new_id_with_a_known_patients_values_is_queried_until_someone_confirms_it(running):
    twin = ROWS[3] | {"patient": "NEW-1"}
    running.load([*ROWS[:3], twin, *ROWS[4:]])
    assert list(disagreements(running, "repeated patient").values()) == [("NEW-1", ROWS[3]["patient"])]
    running.load([*ROWS, twin])
    assert disagreements(running, "repeated patient")
    running.load([*ROWS, twin], reason="Two people, checked at the site")
    assert not disagreements(running, "repeated patient")


def test_a_renumbered_export_is_queried_even_with_new_patients_in_it(running):
    new = [row | {"patient": f"N{k}"} for k, row in enumerate(patients((6, 6), seed=5))]
    running.load([row | {"patient": f"X{row['patient']}"} for row in ROWS] + new)
    (named,) = disagreements(running, "repeated patient").values()
    assert len(named) == 2 * len(ROWS)


def test_a_filter_whose_column_is_absent_is_queried(bench):
    bench.init(SIZES, files={"where": {"ITTFL": "Y"}})
    for column, expected in (("ITT", "No file has had"), ("ITTFL", ""), ("ITT", "no longer has"), ("ITTFL", "")):
        bench.load([row | {column: "Y"} for row in ROWS])
        found = "".join(disagreements(bench, "filter"))
        assert expected in found and bool(expected) == bool(found)


def test_a_loss_shows_in_an_export_that_has_gained_a_column_or_was_cut_short(bench):
    bench.init(SIZES)
    bench.load([ROWS[0] | {"outcome": ""}, *ROWS[1:]])
    dated = [row | {"enrolled_on": "2025-01-01"} for row in ROWS]
    deliver(bench, dated[1:])
    assert list(disagreements(bench).values()) == [(ROWS[0]["patient"],)]
    deliver(bench, dated[:6])
    assert [len(named) for named in disagreements(bench).values()] == [14]


def test_new_visits_one_sites_file_and_blank_arms_are_no_disagreement(bench):
    window = {"column": "outcome", "window": {"column": "day", "from": 70, "to": 98, "target": 84}}
    bench.init(SIZES, columns={"outcome": window}, conduct={"site": "site"})
    rows = [row | {"day": 85, "site": "small" if k < 4 else "large"} for k, row in enumerate(ROWS)]
    one_arm = [row | {"arm": row["arm"].replace("placebo", "")} for row in rows]
    for file in (rows, one_arm, rows[4:], [row | {"day": 90} for row in rows]):
        bench.load(file)
        assert not disagreements(bench)


def test_patients_who_are_alike_by_chance_are_not_queried(bench):
    endpoint = {"type": "binary", "sd": None, "event": "1", "no_event": "0", "factors": ["sex"]}
    bench.init(SIZES, endpoint=endpoint)
    rows = [row | {"outcome": k % 3 % 2, "sex": "FM"[k % 5 % 2]} for k, row in enumerate(patients((15, 15)))]
    for count in range(2, 31, 2):
        bench.load(rows[:count])
    assert not disagreements(bench, "repeated patient")


def test_the_open_trail_names_no_patient(running):
    running.load(ROWS[1:])
    assert disagreements(running)
    assert ROWS[0]["patient"] not in monitor.audit_export(running.trial)


def test_queries_go_to_a_file_that_a_spreadsheet_cannot_run(bench):
    bench.init(SIZES, conduct={"site": "site"})
    rows = [{"patient": f"P{k}", "subtrial": "A", "site": "=1+1"} for k in range(30)]
    export = bench.csv(rows)
    monitor.load(bench.trial, export)
    path = bench.folder / "queries.csv"
    for _ in range(2):
        assert in_process("status", "--queries", path, *bench.options).returncode == 0
    written = [row for row in csv.DictReader(path.read_text("utf-8-sig").splitlines()) if row["patient"]]
    assert {(row["site"], row["subtrial"], row["query"]) for row in written} == {("'=1+1", "A", "Patient with no arm.")}
    assert len(written) == 30
    assert "Choose another name" in refusal_of(monitor.status, bench.trial, queries=export)


def deliver(bench, rows, reason=None):
    inbox = bench.trial.folder / "inbox"
    if reason is not None:
        (inbox / "week.csv.reason.txt").write_text(reason, encoding="utf-16")
    bench.csv(rows).rename(inbox / "week.csv")
    return monitor.run_once(bench.trial, settle=0).inbox


def test_a_reason_beside_an_inbox_file_serves_that_file_alone(running):
    assert deliver(running, [ROWS[0] | {"outcome": 1}], " \n").refused
    assert deliver(running, [ROWS[0] | {"outcome": 1}], "Query 7\nanswered\n").accepted
    assert [event.reason for event in running.events("correction")] == ["Query 7 answered"]
    assert (running.trial.folder / "inbox/accepted/week.csv.reason.txt").exists()
    assert deliver(running, [ROWS[0] | {"outcome": 2}]).refused


def test_a_standing_rule_accepts_corrections_but_no_arm_and_no_retracted_value(bench):
    bench.init(SIZES, files={"corrections": "accept"})
    bench.load(ROWS)
    corrected = [ROWS[0] | {"outcome": 1}, *ROWS[1:]]
    assert "corrects the outcome" in refusal_of(bench.load, corrected)
    assert deliver(bench, corrected).accepted
    assert "week.csv" in bench.events("correction")[0].reason
    (refused,) = deliver(bench, [ROWS[0] | {"arm": "active"}]).refused
    assert "No standing rule accepts a changed arm" in (bench.folder / f"{refused}.reasons.txt").read_text()

    monitor.retract(bench.trial, ROWS[0]["patient"], fields=["outcome"], reason="Another patient's")
    assert deliver(bench, corrected).accepted
    assert monitor.status(bench.trial).outcomes == 19
    assert "retracted that week.csv still has" in next(iter(disagreements(bench)))
    assert deliver(bench, ROWS).accepted
    assert monitor.status(bench.trial).outcomes == 19
    assert deliver(bench, ROWS, "The right form has been found").accepted
    assert (monitor.status(bench.trial).outcomes, disagreements(bench)) == (20, {})


def test_an_increment_without_the_filters_column_is_queried(bench):
    bench.init(files={"where": {"itt": ["Y"]}})
    bench.load([row | {"itt": "Y"} for row in patients()[:6]])
    assert 'no longer has the column "itt"' in " ".join(bench.load(patients()[6:9]).notices)


def workbook_by_arm(bench, **more_for_active):
    import openpyxl

    book = openpyxl.Workbook()
    for arm, more in {"active": more_for_active, "placebo": {}}.items():
        rows = [row | more for row in patients()[:12] if row["arm"] == arm]
        sheet = book.create_sheet(f"sheet {arm[0]}")
        for cells in (rows[0], *(row.values() for row in rows)):
            sheet.append(list(cells))
    book.save(path := bench.file("", ".xlsx"))
    return path


def test_sheets_that_differ_name_no_patient_since_each_may_be_an_arm(bench):
    bench.init(files={"sheet": ["sheet a", "sheet p"]})
    monitor.load(bench.trial, workbook_by_arm(bench, withdrawn_on=None))
    assert [(one.kind, one.patients) for one in monitor.status(bench.trial).queries] == [("sheets differ", ())]


def test_a_named_sheet_whose_cells_are_missing_is_refused(bench):
    import zipfile

    bench.init(files={"sheet": ["sheet a", "sheet p"]})
    damaged = bench.file("", ".xlsx")
    with zipfile.ZipFile(workbook_by_arm(bench)) as whole, zipfile.ZipFile(damaged, "w") as copy:
        for name in set(whole.namelist()) - {"xl/worksheets/sheet3.xml"}:
            copy.writestr(name, whole.read(name))
    assert 'lists the sheet "sheet p", but its cells are missing' in refusal_of(monitor.load, bench.trial, damaged)


@pytest.mark.parametrize("waited", [False, True])
def test_a_reason_left_over_from_long_ago_excuses_nothing(running, waited):
    inbox = running.trial.folder / "inbox"
    reason = inbox / "week.csv.reason.txt"
    reason.write_text("A typing error in one score")
    os.utime(reason, (time.time() - 2 * 3600,) * 2)
    notices = monitor.run_once(running.trial, settle=0).inbox.notices if waited else []
    delivery = deliver(running, [ROWS[0] | {"arm": "active"}])
    assert delivery.refused and not running.events("correction")
    assert "too old to be the reason" in " ".join(notices + delivery.notices)
    assert not reason.exists() and "typing error" in (inbox / f"refused/{reason.name}.expired").read_text()


def test_a_reason_keeps_while_it_and_its_file_wait_for_the_service(running, monkeypatch):
    inbox = running.trial.folder / "inbox"
    (inbox / "week.csv.reason.txt").write_text("Query 7")
    running.csv([ROWS[0] | {"outcome": 1}]).rename(inbox / "week.csv")
    next_week = time.time() + 7 * 86400
    monkeypatch.setattr(time, "time", lambda: next_week)
    assert monitor.run_once(running.trial, settle=0).inbox.accepted


def test_no_standing_rule_lets_an_old_export_take_a_correction_back(bench):
    bench.init(SIZES, files={"corrections": "accept"})
    deliver(bench, ROWS)
    assert deliver(bench, [ROWS[0] | {"outcome": 1}, *ROWS[1:]]).accepted
    (refused,) = deliver(bench, ROWS[::-1]).refused
    assert "may be an old export" in (bench.folder / f"{refused}.reasons.txt").read_text()
    assert deliver(bench, [ROWS[0] | {"outcome": 2}, *ROWS[1:]]).accepted
    assert deliver(bench, ROWS, "The first value was right").accepted


def test_a_named_sheet_that_is_absent_is_queried_until_it_comes(bench):
    import openpyxl

    bench.init(files={"sheet": ["sheet a", "sheet p"]})
    whole = workbook_by_arm(bench)
    book = openpyxl.load_workbook(whole)
    book["sheet p"].title = "renamed"
    book.save(part := bench.file("", ".xlsx"))
    for file, expected in ((part, "No file has had"), (whole, ""), (part, "no longer has"), (whole, "")):
        monitor.load(bench.trial, file)
        found = "".join(disagreements(bench, "sheet absent"))
        assert expected in found and bool(expected) == ('"sheet p"' in found)


def test_a_grade_that_goes_back_does_not_hold_up_a_file_with_a_new_event(bench):
    bench.init(files={"corrections": "accept"}, adverse_events={"term": "term", "id": "id", "severity": "grade"})
    bench.load(ROWS)
    rash = {"patient": ROWS[0]["patient"], "id": 1, "term": "Rash"}
    for grade in ("Mild", "Moderate"):
        assert deliver(bench, [rash | {"grade": grade}]).accepted
    assert deliver(bench, [rash | {"grade": "Mild"}, rash | {"id": 2, "term": "Sepsis", "grade": "Severe"}]).accepted


def test_a_new_patient_does_not_excuse_an_old_exports_values(bench):
    bench.init(files={"corrections": "accept"})
    bench.load(ROWS[:1])
    bench.load([ROWS[0] | {"outcome": 1}], reason="Mistyped")
    assert deliver(bench, ROWS[:2]).refused
