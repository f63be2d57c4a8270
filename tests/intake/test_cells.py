"""Text files as people save them, and the cells that must never be guessed."""

import unicodedata

import pytest

from monitor.common import limits
from tests.builders import facts_in, refusal_of

CLEAN = "patient,subtrial,arm,outcome\n1,Zürich,active,-1.5\n2,006,placebo,20\n"
SITES = {"Zürich": 12, "006": 12}
EXPECTED = {
    "1": {"subtrial": "Zürich", "arm": "active", "outcome": -1.5},
    "2": {"subtrial": "006", "arm": "placebo", "outcome": 20},
}


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "mac_roman", "cp850")
        ),
        *(CLEAN.replace(",", delimiter) for delimiter in (";", "\t", "|", " ", "   ", " , ")),
        *(CLEAN.replace("\n", ending) for ending in ("\r\n", "\r", "\r\r\n", "\n\n", ",\n", "\n,,,\n")),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        "Export of the patient table\nMade on Monday, by the system\n\n" + CLEAN,
        "".join(f",,{line}" for line in CLEAN.splitlines(keepends=True)),
        CLEAN.upper(),
        CLEAN.replace("20", "２０"),
        b"A title with a stray byte \xe9\n" + CLEAN.encode(),
        unicodedata.normalize("NFD", CLEAN),
        CLEAN.replace("-", "\N{MINUS SIGN}"),
        CLEAN.replace("-1.5", '"-1,5"'),
        CLEAN.replace("\n1,", "\n1.0,").replace("006", "6"),
        CLEAN.replace("006", '="006"').replace("active", '"active\u00a0" '),
        CLEAN + "2,006,placebo,2e1\n",
    ],
)
def test_files_as_people_save_them(bench, content):
    assert facts_in(bench.protocol(SITES), bench.file(content)).patients == EXPECTED


def column(bench, field, cells, delimiter=",", **sections):
    text = f"patient{delimiter}{field}\n" + "".join(f'P{n}{delimiter}"{cell}"\n' for n, cell in enumerate(cells))
    facts = facts_in(bench.protocol(**sections), bench.file(text))
    return [facts.patients.get(f"P{n}", {}).get(field) for n in range(len(cells))]


@pytest.mark.parametrize(
    ("cells", "files", "expected"),
    [
        (["1,234", "1,5"], {}, [1.234, 1.5]),
        (["1,234", "2,345.5"], {}, [1234, 2345.5]),
        (["1.234", "2.345,5", "1 234,5"], {}, [1234, 2345.5, 1234.5]),
        (["1,234"], {"decimal": ","}, [1.234]),
        (["1,234"], {"decimal": "."}, [1234]),
        (["1.234"], {}, [1.234]),
        (["", "   ", ".", "NA", "n/a", "NaN", "0"], {}, [None] * 6 + [0]),
        (["-99", "-99.0", "-9.9e1", "99"], {"missing": [-99]}, [None, None, None, 99]),
    ],
)
def test_numbers(bench, cells, files, expected):
    assert column(bench, "outcome", cells, files=files) == expected


@pytest.mark.parametrize(
    "cell", ["<5", "#DIV/0!", "#N/A", "inf", "1e999", "mg/dl", "5 mg", "50%", "1_0", "10²", "1.2.3", "TRUE", "71"]
)
def test_what_is_not_a_number_in_range_is_refused_by_row_and_column(bench, cell):
    assert "row 3, column outcome: found" in refusal_of(
        column, bench, "outcome", ["1", cell], endpoint={"range": [0, 70]}
    )


@pytest.mark.parametrize(
    ("cells", "delimiter"), [(["1,234", "7"], ","), (["1,234", "2.5"], ","), (["1.234", "2,5"], ";"), (["1.234"], ";")]
)
def test_an_ambiguous_mark_names_its_setting(bench, cells, delimiter):
    assert "files.decimal" in refusal_of(column, bench, "outcome", cells, delimiter)


@pytest.mark.parametrize(
    "cell",
    [
        *("2026-01-31", "2026/1/31", "20260131", "2026-01-31 14:30:00", "2026-02-01T01:00:00+02:00", "46053", "24137"),
        *(
            "31JAN2026",
            "31JAN2026:14:30:00",
            "31-Jan-26",
            "January 31st, 2026",
            "Sat, 31 Jan 2026",
            "31.01.2026",
            "1/31/2026 2:30 PM",
        ),
    ],
)
def test_date_spellings(bench, cell):
    assert column(bench, "enrolled_on", [cell]) == ["2026-01-31"]


def test_day_and_month_are_settled_by_the_file_or_the_setting(bench):
    assert "files.date_order" in refusal_of(column, bench, "enrolled_on", ["03/04/2026"])
    assert "contradict" in refusal_of(column, bench, "enrolled_on", ["13/04/2026", "04/13/2026"])
    assert column(bench, "enrolled_on", ["03/04/2026", "13/04/2026"])[0] == "2026-04-03"
    assert column(bench, "enrolled_on", ["03/04/2026"], files={"date_order": "mdy"}) == ["2026-03-04"]
    assert column(bench, "enrolled_on", ["01-01-2995"], files={"missing": ["2995-01-01"]}) == [None]


@pytest.mark.parametrize("cell", ["2026-03", "2026", "2026-02-30", "2995-01-01", "UN-JAN-2026", "-99", "0"])
def test_partial_and_impossible_dates_are_refused(bench, cell):
    assert "row 2, column enrolled_on" in refusal_of(column, bench, "enrolled_on", [cell])


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (CLEAN + "Total,,,18.5\n", "row 4, column patient"),
        (CLEAN + ",,,18.5\n", "row 4, column patient: is blank"),
        (CLEAN + "1.23457E+11,006,active,1\n", "row 4, column patient"),
        (CLEAN + "3,007,active,1\n", 'row 4, column subtrial: found "007"'),
        (CLEAN + "3,006,activ,1\n", "row 4, column arm: found a value that is not shown"),
        (CLEAN + "2,006,placebo,21\n", 'gives patient "2" a second outcome'),
        (CLEAN + "3,006,active,1,5\n", "row 4: has 5 cells"),
        (CLEAN + "3,006,1\n", "row 4: has 3 cells"),
        (CLEAN + '3,"006,active,1\n', "row 4: has a quotation mark"),
        (CLEAN.replace("patient", "patiant"), 'Did you mean "patiant"?'),
        ("patient,outcome,outcome\n1,2,3\n", '2 columns named "outcome"'),
        ("patient,enrolled_on,outcome_on\n1,2026-02-01,2026-01-31\n", "row 2, column outcome_on"),
        ("patient,outcome\nJosé,1\n".encode("cp1252"), "files.encoding"),
        (b"", "is empty"),
        (b"\xd0\xcf\x11\xe0", "old or password-protected"),
    ],
)
def test_bad_files_say_where(bench, content, expected):
    assert expected in refusal_of(facts_in, bench.protocol(SITES), bench.file(content))


@pytest.mark.parametrize(("limit", "value"), [("FILE_BYTES", 10), ("ROWS", 1), ("COLUMNS", 3)])
def test_limits(bench, monkeypatch, limit, value):
    monkeypatch.setattr(limits, limit, value)
    assert "limit" in refusal_of(facts_in, bench.protocol(SITES), bench.file(CLEAN))


def test_composite_ids_never_collide_and_look_alike_ids_are_refused(bench):
    file = bench.file("site,id,outcome\n1,1,1\n2,1,2\na/b,c,3\na,b/c,4\n")
    assert len(facts_in(bench.protocol(columns={"patient": ["site", "id"]}), file).patients) == 4
    padded, stripped = bench.file("patient,arm\n007,active\n"), bench.file("patient,outcome\n7,1\n")
    assert '"7" differs from "007"' in refusal_of(facts_in, bench.protocol(), padded, stripped)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("patient,outcome,comment\nP1,1,5,\nP2,2,75,\n", "row 2: has 4 cells"),
        ('"patient","outcome","note"\n"1",1001,3.2,\n', "row 2: has 4 cells"),
        ("patient,outcome,\nP1,1,5\n", "row 2: has a value in a column with no name"),
        ('patient\tnote\toutcome\nP1\t"dizzy\t1\nP2\t\t2\nP3\theight 5\'10"\t3\n', "swallows the rows down to 4"),
        *((f"patient,outcome\nP1,1\n{word},1\n", "row of totals") for word in ("Avg", "Std Dev", "N", "All patients")),
        *((f"patient,withdrawn_on\nP1,{day}\n", "not plausible") for day in ("1900-01-01", "1970-01-01", "2099-12-31")),
    ],
)
def test_shifted_cells_swallowed_rows_and_stand_ins_are_refused(bench, content, expected):
    assert expected in refusal_of(facts_in, bench.protocol(), bench.file(content))


def test_notes_do_not_refuse_a_file(bench):
    file = bench.file('patient,outcome,note,\nP1,1.5,"two, lines\nwith, three, commas",\nP2,2,,checked\n')
    assert facts_in(bench.protocol(), file).patients == {"P1": {"outcome": 1.5}, "P2": {"outcome": 2}}


def test_what_only_looks_like_something_else(bench):
    assert column(bench, "outcome", ["99,000", "99"], files={"missing": [99], "decimal": "."}) == [99000, None]
    assert column(bench, "enrolled_on", ["2026-Jan-05", "05JAN26"], files={"date_order": "ymd"}) == ["2026-01-05"] * 2
    assert "either end" in refusal_of(column, bench, "enrolled_on", ["26-Jan-05"], files={"date_order": "ymd"})
    assert column(bench, "outcome", ["1.250,5", "999.000"], ";", files={"missing": ["999.000"]}) == [1250.5, None]
    assert list(facts_in(bench.protocol(), bench.file('patient,outcome\n"1,000",1\n2.000,1\n')).patients) == [
        "1,000",
        "2",
    ]
    composite = bench.protocol(columns={"patient": ["site", "id"]})
    assert list(facts_in(composite, bench.file("site,id,outcome\nSD,001,1\n")).patients) == ["SD/001"]


def test_a_short_arm_code_inside_a_bad_cell_is_not_quoted(bench):
    arms = {"treatment": ["ACT"], "control": ["PBO"]}
    assert "PBO" not in refusal_of(column, bench, "subtrial", ["A-PBO"], arms=arms)
    assert "Factory" in refusal_of(column, bench, "subtrial", ["Factory"], arms=arms)
