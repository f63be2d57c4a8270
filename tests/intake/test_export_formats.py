"""Files as real systems write them. Expected values are those written into each file."""

import gzip
import io
import json
import zipfile
import zlib
from datetime import date, datetime

import openpyxl
import pandas as pd
import pyreadstat
import pytest

import monitor
from monitor.common.progress import no_progress
from monitor.intake.formats.detect import read_sheets
from monitor.intake.formats.sheet import Percent
from monitor.intake.table import choose_headers, read_table
from tests.builders import facts_in, refusal_of

CSV = "patient,outcome\nP1,1.5\nP2,2.5\n"
OUTCOMES = {"P1": {"outcome": 1.5}, "P2": {"outcome": 2.5}}
VISITS = {"files": {"header_rows": 2}, "columns": {"outcome": "Visit 3 score"}}


def patients(bench, content, **sections):
    return facts_in(bench.protocol(**sections), bench.file(content)).patients


def table(bench, content, **sections):
    protocol = monitor.read_protocol(bench.protocol(**sections))
    content = content.encode() if isinstance(content, str) else content
    (header,), _ = choose_headers(read_sheets(content, "file", protocol), "file", protocol)
    return read_table(header, protocol, no_progress)


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def xlsx(rows, arrange=lambda sheet: None, replacing=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    arrange(book.active)
    book.save(content := io.BytesIO())
    archive = zipfile.ZipFile(content)
    parts = {name: archive.read(name).decode() for name in archive.namelist()}
    for old, new in replacing:
        assert any(old in part for part in parts.values())
        parts = {name: part.replace(old, new) for name, part in parts.items()}
    return zipped(parts)


def ods(rows):
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in ("office", "table", "text")
    )
    body = f'<table:table table:name="Data">{ods_row(ods_text("patient") + ods_text("outcome"))}{rows}</table:table>'
    content = f'<office:document-content {spaces} xmlns:calcext="calc">{body}</office:document-content>'
    return zipped({"mimetype": "application/vnd.oasis.opendocument.spreadsheet", "content.xml": content})


def ods_row(cells, attributes=""):
    return f"<table:table-row {attributes}>{cells}</table:table-row>"


def ods_text(text, attributes='office:value-type="string"'):
    return f"<table:table-cell {attributes}><text:p>{text}</text:p></table:table-cell>"


@pytest.mark.parametrize(
    "content",
    [
        CSV + "EOF",
        CSV + '"EOF"\r\n\r\n',
        CSV.replace(",", "^"),
        "patient;outcome\nP1;1,5;\nP2;2,5;\n",
        "patient,outcome\nP1,1.5,,\nP2,2.5,,\n",
        'patient,note,outcome\nP1,"a \\"b\\", c",1.5\nP2,"C:\\\\",2.5\n',
        'patient,note,outcome\nP1,"C:\\",1.5\nP2,"D:\\",2.5\n',
        gzip.compress(CSV[:23].encode()) + gzip.compress(CSV[23:].encode()),
        zipped({"a/data.csv": CSV, "__MACOSX/a/._data.csv": b"\0\5", "letter.pdf": "%PDF", "readme.txt": '"a'}),
        zipped({"one.csv": CSV[:23], "two.xlsx": xlsx([["patient", "outcome"], ["P2", 2.5]])}),
        json.dumps([{"patient": "P1", "outcome": "1.5"}, {"outcome": 2.5, "patient": "P2", "other": []}]),
    ],
    ids=range(11),
)
def test_ordinary_exports_are_read(bench, content):
    assert patients(bench, content) == OUTCOMES


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("patient,outcome,note\nP1,1,5,\nP2,2,5,\n", "row 2: has 4 cells"),
        ("patient,outcome\nP1,1.5\nP2,2.5,\n", "row 3: has 3 cells"),
        ("patient,outcome\nP1,1.5\nEOF\nP2,2.5\n", "row 3: has 1 cell"),
        ("<html><table><tr><td>patient", "web page"),
        ('<?xml version="1.0"?><Workbook><Table>', "is XML"),
        (gzip.compress(CSV.encode())[:-5], "cut off"),
        (gzip.compress(bytes(60_000_000)), "unpacks to more than"),
        (zipped({"one.csv": CSV, "two.xlsx": b"PK\x03\x04"}), "file two.xlsx: is damaged"),
        (ods(ods_row(ods_text("P1"), 'table:number-rows-repeated="999999999"')), "limit of 2,000,000 rows"),
        ("patient,subtrial,outcome\nProband,Kohorte,Wert\nP1,A,1\n", "files.header_rows = 2"),
    ],
    ids=range(10),
)
def test_a_refusal_names_the_true_cause(bench, content, cause):
    assert cause in refusal_of(patients, bench, content)


def test_a_row_of_labels_is_skipped_with_a_doubt(bench):
    read = table(bench, "patient,subtrial,outcome\nSubject ID,Cohort,Score at week 12\nP1,A,1\n")
    assert list(read.numbers) == [3]
    assert [doubt.kind for doubt in read.doubts] == ["label row"]


@pytest.mark.parametrize("header_rows", [1, 2])
@pytest.mark.parametrize("row", ["P1,wrong,wrong", "ABC,A,pending", "ABC,,pending", "ABC,,", "Subject,,4", ",,4"])
def test_a_patients_row_is_never_taken_for_header(bench, row, header_rows):
    read = table(bench, f"patient,subtrial,outcome\n{row}\nP2,A,1\n", files={"header_rows": header_rows})
    assert list(read.numbers) == [2, 3]


@pytest.mark.parametrize(
    "header", [",Visit 1,,Visit 3,\npatient,day,score,day,score", "patient,Visit 1,,Visit 3,\n,day,score,day,score"]
)
def test_two_header_rows_are_joined(bench, header):
    text = f"{header}\nP1,1,9,3,1.5\nP2,1,9,3,2.5\n"
    assert patients(bench, text, **VISITS) == OUTCOMES
    merged = xlsx([line.split(",") for line in text.splitlines()], lambda sheet: sheet.merge_cells("D1:E1"))
    assert patients(bench, merged, **VISITS) == OUTCOMES


def test_declared_label_rows_raise_no_doubt(bench):
    read = table(bench, "patient,outcome\nSubject,Score\nP1,1\n", files={"header_rows": 2})
    assert read.columns["outcome"] == ["1"]
    assert not read.doubts


def test_a_strict_workbook_with_iso_dates(bench):
    strict = [
        ("schemas.openxmlformats.org/spreadsheetml/2006/main", "purl.oclc.org/ooxml/spreadsheetml/main"),
        ('t="n"><v>77</v>', 't="d"><v>2026-01-31T00:00:00.000</v>'),
    ]
    read = table(bench, xlsx([["patient", "outcome"], ["P1", 77]], replacing=strict))
    assert read.columns["outcome"] == [datetime(2026, 1, 31)]


@pytest.mark.parametrize(
    ("code", "kind"), [("0%", Percent), ("[Red]0.0%", Percent), ('0.0"%"', float), ("0.0\\%", float), ("0_%", float)]
)
def test_percentages_are_marked_and_hidden_rows_are_counted(bench, code, kind):
    def arrange(sheet):
        sheet["B2"].number_format = code
        sheet.row_dimensions[2].hidden = True

    read = table(bench, xlsx([["patient", "outcome"], ["P1", 0.564]], arrange))
    assert [(type(cell), cell) for cell in read.columns["outcome"]] == [(kind, 0.564)]
    assert read.doubts[0].message.startswith("1 hidden or filtered row was read")


def with_formula(saved, other, recalculate):
    replacing = [('t="n"><v>77</v>', saved), ('t="n"><v>88</v>', other)]
    replacing.append(('fullCalcOnLoad="1"', f'fullCalcOnLoad="{recalculate}"'))
    return xlsx([["patient", "outcome"], ["P1", 77], ["P2", 88]], replacing=replacing)


@pytest.mark.parametrize(("saved", "recalculate"), [("><f>C1</f><v>0</v>", 1), ('t="str"><f>C1</f>', 0)])
def test_a_formula_that_was_never_calculated_is_refused(bench, saved, recalculate):
    assert "no saved value" in refusal_of(patients, bench, with_formula(saved, "><v>2</v>", recalculate))


@pytest.mark.parametrize("recalculate", [0, 1])
@pytest.mark.parametrize(("saved", "value"), [("><f>C1</f><v>0</v>", 0), ('t="str"><f>C1</f><v></v>', None)])
def test_a_calculated_formula_is_read(bench, saved, value, recalculate):
    read = table(bench, with_formula(saved, "><f>C2</f><v>2</v>", recalculate))
    assert read.columns["outcome"] == [value, 2]
    assert bool(read.doubts) == (value == 0 and recalculate == 1)


def test_the_cells_of_an_ods_file(bench):
    cells = [
        ods_text("56%", 'office:value-type="percentage" office:value="0.564"'),
        ods_text("31/1", 'office:value-type="date" office:date-value="2026-01-31"'),
        ods_text("#N/A", 'office:value-type="float" office:value="0" calcext:value-type="error"'),
        '<table:covered-table-cell office:value-type="float" office:value="9"/>',
    ]
    empty = '<table:table-cell table:number-columns-repeated="16384"/>'
    rows = "".join(ods_row(ods_text("P") + cell + empty) for cell in cells)
    twice = ods_text("7", 'office:value-type="float" office:value="7" table:number-columns-repeated="2"')
    rows += ods_row(twice, 'table:number-rows-repeated="2" table:visibility="filter"')
    read = table(bench, ods(rows + ods_row(empty, 'table:number-rows-repeated="1048000"')))
    assert list(map(str, read.columns["outcome"])) == ["0.564", "2026-01-31", "#N/A", "None", "7", "7"]
    assert type(read.columns["outcome"][0]) is Percent
    assert read.doubts[0].message.startswith("2 hidden")


def test_dataset_json_decimals_ignore_the_protocols_mark(bench):
    columns = [{"name": "patient"}, {"name": "outcome", "dataType": "decimal"}]
    lines = "\n".join(map(json.dumps, [{"columns": columns}, ["P1", "1.234"], ["P2", "1,234"]]))
    read = patients(bench, zlib.compress(lines.encode()), files={"decimal": ","})
    assert read == {"P1": {"outcome": 1.234}, "P2": {"outcome": 1234}}


@pytest.mark.parametrize("version", [114, 117])
def test_old_stata_files_follow_the_protocols_encoding(bench, version):
    pd.DataFrame({"patient": ["~~"], "outcome": [1]}).to_stata(content := io.BytesIO(), version=version)
    cyrillic = content.getvalue().replace(b"~~", "Юг".encode("cp1251"))
    assert list(patients(bench, cyrillic, files={"encoding": "cp1251"})) == ["Юг"]


@pytest.mark.parametrize(
    ("name", "unit"), [("WORDDATE18.", 1), ("YYMMDDN8.", 1), ("E8601DA10.", 1), ("DTDATE9.", 86400), ("E8601DN", 86400)]
)
def test_sas_formats_make_dates_and_an_unmapped_one_refuses_nothing(bench, name, unit):
    count = (date(2026, 1, 31) - date(1960, 1, 1)).days * unit
    frame = pd.DataFrame({"patient": ["P1"], "outcome": [count], "saved": [1e15]})
    pyreadstat.write_xport(frame, path := bench.file(""), variable_format={"outcome": name, "saved": "DATE9."})
    (cell,) = table(bench, path.read_bytes()).columns["outcome"]
    assert cell.isoformat().startswith("2026-01-31")


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_cut_at_a_record_is_refused(bench, version):
    frame = pd.DataFrame({"patient": [f"P{number}" for number in range(100, 140)], "outcome": 1.5})
    pyreadstat.write_xport(frame, path := bench.file(""), file_format_version=version)
    assert len(patients(bench, path.read_bytes())) == 40
    assert "cut off" in refusal_of(patients, bench, path.read_bytes()[:-80])


def test_a_large_table_keeps_every_row_and_shares_equal_texts(bench, monkeypatch):
    monkeypatch.setattr("monitor.intake.table._SHARED_FROM_CELLS", 0)
    outcomes = [f"{number % 7}.5" for number in range(25_000)]
    read = table(bench, "patient,outcome\n" + "".join(f"P1,{outcome}\n" for outcome in outcomes))
    assert read.columns["outcome"] == outcomes
    assert len(set(map(id, read.columns["outcome"]))) == 7
