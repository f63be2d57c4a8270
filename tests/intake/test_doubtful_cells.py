import openpyxl
import pytest

import monitor
from monitor.intake.labelled_codes import labelled_codes
from monitor.intake.near_misses import nearly_matches
from tests.builders import facts_in, refusal_of


@pytest.mark.parametrize("found", ["Week12", "week_12", "Wk 12", "W12", "12", "Week 012", "Weeek 12", "Week 12 (late)"])
def test_a_near_miss(found):
    assert nearly_matches(found, ["Week 12"])


@pytest.mark.parametrize(
    ("found", "wanted"),
    [
        ("Week 1", "Week 12"),
        ("Week 24", "Week 12"),
        ("Month 12", "Week 12"),
        ("Day -1", "Day 1"),
        ("N", "Y"),
        ("Not randomised", "Randomised"),
        ("ACITM01", "ACTOT"),
        ("LOCF", ""),
    ],
)
def test_another_value_is_no_near_miss(found, wanted):
    assert not nearly_matches(found, [wanted])


@pytest.mark.parametrize(
    ("numbers", "labels", "codes"),
    [
        ([45, 50, 55, 100], {0: "Worst", 100: "Best"}, set()),
        ([1, 2, 2, 9], {0: "None", 9: "Extreme"}, set()),
        ([1, 2, 3, 5], {1: "Low", 2: "Some", 3: "Fair", 4: "Good", 5: "High"}, set()),
        ([1, 2, 3, 9], {1: "Low", 2: "Some", 3: "Fair", 9: "Keine Angabe"}, {9}),
        ([45, 50, 55, 999, -99], {999: "Nicht erhoben", -99: "Verweigert"}, {999, -99}),
        ([45, 50, 55, 999], {0: "Worst", 100: "Best", 999: "Patient too ill"}, {999}),
        ([45, 50, 55, 2000], {2000: "Sample lost"}, {2000}),
        ([0], {0: "Not done"}, {0}),
    ],
)
def test_a_labelled_code_is_told_from_a_labelled_scale(numbers, labels, codes):
    assert labelled_codes(numbers, labels, 1) == codes


@pytest.mark.parametrize(
    ("written", "day"),
    [
        ("31/01/2026 23:30 -08:00", "2026-02-01"),
        ("31JAN2026:02:30:00 UTC", "2026-01-30"),
        ("31 Jan 2026 2:30 AM GMT+1", "2026-01-30"),
        ("31 Jan 2026 11:30 PM EST", "2026-01-31"),
        ("2026-01-31T00:00:00.000+00:00", "2026-01-31"),
    ],
)
def test_a_time_with_a_zone_falls_on_the_trials_day(bench, written, day):
    protocol = bench.protocol(trial={"timezone": "America/New_York"})
    assert facts_in(protocol, bench.csv([{"patient": "1", "enrolled_on": written}])).patients["1"]["enrolled_on"] == day


def test_midnight_among_other_times_is_a_time_and_a_foreign_zones_name_is_refused(bench):
    protocol = bench.protocol(trial={"timezone": "America/New_York"})
    rows = [{"patient": hour, "enrolled_on": f"2026-01-31T{hour}:00:00Z"} for hour in ("00", "12")]
    assert facts_in(protocol, bench.csv(rows)).distinct("enrolled_on") == {"2026-01-30", "2026-01-31"}
    file = bench.csv([{"patient": "1", "enrolled_on": "31 Jan 2026 10:00 IST"}])
    assert "Export an offset" in refusal_of(facts_in, protocol, file)


def test_na_is_part_of_an_id_among_words_but_not_among_numbers(bench):
    protocol = bench.protocol(columns={"patient": ["region", "number"]})
    rows = [{"region": region, "number": "7", "outcome": 1} for region in ("NA", "EU")]
    assert set(facts_in(protocol, bench.csv(rows)).patients) == {"NA/7", "EU/7"}
    rows[0] |= {"region": "EU", "number": "NA"}
    assert "is blank or NA" in refusal_of(facts_in, protocol, bench.csv(rows))


def test_percentages_in_text_and_among_plain_numbers(bench):
    points = bench.protocol(files={"percent": "points"})
    assert facts_in(points, bench.csv([{"patient": "1", "outcome": "56.4 %"}])).distinct("outcome") == {56.4}
    book = openpyxl.Workbook()
    for row in (["patient", "outcome"], ["1", 0.564], ["2", 47.3]):
        book.active.append(row)
    book.active["B2"].number_format = "0.0%"
    book.save(file := bench.folder / "mixed.xlsx")
    assert "Give the whole column one format" in refusal_of(facts_in, bench.protocol(), file)
    assert facts_in(points, file).distinct("outcome") == {56.4, 47.3}


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"subtrial": {"column": "x", "constant": "A"}}, "columns.subtrial: needs exactly one of"),
        ({"arm": {"sheet_name": True}}, "columns.arm: must come from a column"),
        ({"outcome": {"column": "y", "window": {"column": "d", "from": 9, "to": 1, "target": 5}}}, "earlier day first"),
        ({"outcome": {"column": "y", "window": {"column": "d", "form": 1, "to": 9, "target": 5}}}, 'mean "from"'),
        ({"arm": {"column": "arm", "missing": ["placebo"]}}, "is also one of its codes"),
    ],
)
def test_a_mapping_that_cannot_hold_is_refused(bench, columns, expected):
    assert expected in refusal_of(monitor.read_protocol, bench.protocol(columns=columns))
