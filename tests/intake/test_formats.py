import io
import json
import random
import zipfile
from datetime import date

import openpyxl
import pandas as pd
import pyreadstat
import pytest

import monitor
from tests.builders import facts_in, refusal_of

HEADER = ["patient", "subtrial", "arm", "outcome", "start"]
ROWS = [[1503, "A", 0, 2.7, date(2026, 1, 31)], [1504, "B", 1, None, date(2026, 2, 1)]]
SECTIONS = {"arms": {"treatment": [1], "control": [0]}, "columns": {"enrolled_on": "start"}}
EXPECTED = {
    "1503": {"subtrial": "A", "arm": "0", "outcome": 2.7, "enrolled_on": "2026-01-31"},
    "1504": {"subtrial": "B", "arm": "1", "enrolled_on": "2026-02-01"},
}
FORMATS = ["csv", "xlsx", "xport", "dta", "sav", "json", "ndjson", "json 1.0"]


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["A summary, which is not the data"])
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


def written(bench, kind):
    frame, columns = pd.DataFrame(ROWS, columns=HEADER), [{"name": name} for name in HEADER]
    texts = {
        "csv": frame.to_csv(index=False),
        "xlsx": workbook(data=[["A title"], [], HEADER, *ROWS]),
        "json": json.dumps({"records": 2, "columns": columns, "rows": ROWS}, default=str),
        "ndjson": "\n".join(json.dumps(line, default=str) for line in ({"columns": columns}, *ROWS)),
        "json 1.0": json.dumps(
            {"clinicalData": {"itemGroupData": {"IG": {"items": columns, "itemData": ROWS}}}}, default=str
        ),
    }
    path = bench.file(texts.get(kind, ""), ".data")
    if kind not in texts:
        getattr(pyreadstat, f"write_{kind}")(frame, path)
    return path


@pytest.mark.parametrize("kind", FORMATS)
def test_every_format_gives_the_same_facts(bench, kind):
    assert facts_in(bench.protocol(**SECTIONS), written(bench, kind)).patients == EXPECTED


def test_stata_value_labels_and_single_precision(bench):
    frame = pd.DataFrame({"patient": [1], "arm": [2], "outcome": pd.Series([2.7], dtype="float32")})
    frame.to_stata(path := bench.file("", ".dta"), write_index=False, value_labels={"arm": {2: "placebo"}})
    assert facts_in(bench.protocol(), path).patients == {"1": {"arm": "placebo", "outcome": 2.7}}


@pytest.mark.parametrize("cell", ["#N/A", "=1+1", True, date(2026, 5, 1)])
def test_a_workbooks_errors_and_uncalculated_formulas_are_not_blanks(bench, cell):
    file = bench.file(workbook(data=[["patient", "outcome"], [1, 1], [2, cell]]))
    assert "sheet data, row 3, column outcome" in refusal_of(facts_in, bench.protocol(), file)


def test_two_sheets_that_fit_need_the_setting(bench):
    file = bench.file(workbook(old=[HEADER, ROWS[0]], new=[HEADER, *ROWS]))
    assert "files.sheet" in refusal_of(facts_in, bench.protocol(**SECTIONS), file)
    assert facts_in(bench.protocol(**SECTIONS, files={"sheet": "new"}), file).patients == EXPECTED


def test_an_archive_that_unpacks_hugely_is_refused(bench):
    with zipfile.ZipFile(path := bench.file(""), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(60_000_000))
    assert "unpacks to more than" in refusal_of(facts_in, bench.protocol(), path)


@pytest.mark.parametrize("kind", ["xlsx", "xport", "dta", "sav", "json"])
def test_a_cut_off_file_is_refused(bench, kind):
    content = written(bench, kind).read_bytes()
    cut = content.index(b"</data>") - 12 if kind == "dta" else len(content) - 12
    assert refusal_of(facts_in, bench.protocol(**SECTIONS), bench.file(content[:cut]))


def mutations(content, count):
    rng = random.Random(len(content))
    pieces = [
        b'"',
        b"\0",
        b"\xff",
        b"\n",
        b",",
        b"[",
        b"]",
        b"=",
        b"9" * 400,
        b"-",
        b"1e999",
        b"{",
        b"\\ud800",
        b"true",
        b".",
    ]
    for _ in range(count):
        changed = bytearray(content)
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(changed))
            changed[at : at + rng.choice([0, 1, 1, 1, 9])] = rng.choice([*pieces, b"", *[rng.randbytes(1)] * 9])
        yield bytes(changed)


def refusals(action, contents):
    """Anything but success or a refusal that says where and what fails the test."""
    count = 0
    for content in contents:
        try:
            action(content)
        except monitor.Refused as refused:
            assert all(problem.where and len(problem.message) > 10 for problem in refused.problems)
            count += 1
    return count


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.slow
def test_fuzzed_files_succeed_or_are_refused(bench, kind):
    protocol, count = bench.protocol(**SECTIONS), 12 if kind in ("xport", "dta", "sav") else 300
    assert refusals(
        lambda content: facts_in(protocol, bench.file(content)), mutations(written(bench, kind).read_bytes(), count)
    )


def test_fuzzed_protocols_succeed_or_are_refused(bench):
    text = monitor.template()
    for optional in ("[", "outcome =", "term", "serious =", "died_on", "events =", "limit =", "probability ="):
        text = text.replace(f"# {optional}", optional)
    plain = "\n".join(line.partition("#")[0].strip() for line in text.splitlines() if not line.startswith("#"))
    assert (
        0 < refusals(lambda content: monitor.read_protocol(bench.file(content)), mutations(plain.encode(), 1500)) < 1500
    )


def labelled(bench, labels, **columns):
    frame = pd.DataFrame({"patient": ["P1", "P2"], **columns})
    pyreadstat.write_sav(frame, path := bench.file("", ".sav"), variable_value_labels=labels)
    return path


@pytest.mark.parametrize(
    ("name", "labels", "sections"),
    [
        ("arm", {1: "0", 2: "1"}, {"arms": {"treatment": [1], "control": [0]}}),
        ("arm", {1: "placebo", 2: "active"}, {"arms": {"treatment": [1, "active"], "control": [2, "placebo"]}}),
        ("outcome", {1: "3.5", 2: "7"}, {}),
        ("visit", {1: "0", 2: "1"}, {"columns": {"outcome": {"column": "y", "where": {"visit": 1}}}}),
    ],
)
def test_a_value_that_disagrees_with_its_label_is_refused(bench, name, labels, sections):
    file = labelled(bench, {name: labels}, **{name: [1, 2]}, y=[5, 6])
    assert "value label disagree" in refusal_of(facts_in, bench.protocol(**sections), file)


def test_a_refusal_of_labels_does_not_list_one_arm(bench):
    file = labelled(bench, {"arm": {1: "active", 2: "placebo"}}, arm=[1, 2])
    refused = refusal_of(facts_in, bench.protocol(arms={"treatment": ["active", 2]}), file)
    assert refused.count("value label disagree") == 2


def test_labels_that_agree_are_read_and_settle_seriousness(bench):
    file = labelled(
        bench, {"arm": {1: "active", 2: "placebo"}, "outcome": {1: "mild", 2: "2"}}, arm=[1, 2], outcome=[1, 2]
    )
    arms = {"treatment": [1, "active"], "control": [2, "placebo"]}
    assert facts_in(bench.protocol(arms=arms), file).patients["P2"] == {"arm": "2", "outcome": 2}
    file = labelled(bench, {"sae": {1: "No", 2: "Yes"}}, term=["Rash", "Stroke"], sae=[1, 2])
    events = facts_in(bench.protocol(adverse_events={"term": "term", "serious": "sae"}), file).adverse_events
    assert {event["term"]: event["serious"] for event in events.values()} == {"Rash": False, "Stroke": True}
    file = labelled(bench, {"sae": {0: "Nein", 1: "Ja"}}, term=["Rash", "Stroke"], sae=[0, 1])
    assert facts_in(bench.protocol(adverse_events={"term": "term", "serious": "sae"}), file).adverse_events == events


@pytest.mark.parametrize(("name", "byte"), [("latin-1", b"\xe9"), ("mac_roman", b"\x8e"), ("windows-1252", b"\xe9")])
def test_a_statistical_file_takes_the_protocols_name_for_its_encoding(bench, name, byte):
    pyreadstat.write_xport(pd.DataFrame({"patient": ["Jos~"], "outcome": [1]}), path := bench.file("", ".xpt"))
    file = bench.file(path.read_bytes().replace(b"Jos~", b"Jos" + byte))
    assert list(facts_in(bench.protocol(files={"encoding": name}), file).patients) == ["José"]


def test_sheets_that_are_not_read_are_named(bench):
    bench.init(**SECTIONS, files={"sheet": ["Site 1", "Site 2"]})
    file = bench.file(workbook(**{"Site 1": [HEADER, ROWS[0]], "Site2": [HEADER, ROWS[1]]}))
    assert 'not being in files.sheet: "Sheet", "Site2"' in " ".join(monitor.load(bench.trial, file).notices)
    pd.DataFrame(ROWS, columns=HEADER).to_excel(only := bench.file("", ".xlsx"), index=False)
    assert monitor.load(bench.trial, only).new == 1
