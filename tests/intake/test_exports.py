"""Each folder of exports/ is an invented file, modelled on a fault that real exports have."""

import re
from pathlib import Path

import pytest

import monitor
from monitor.records.patients import patients_of
from tests.builders import facts_in, refusal_of

EXPORTS = Path(__file__).with_name("exports")
# The same patients as clean.csv, and what a notice must say, if there is one.
CLEAN = {
    "backslash-quotes": None,
    "change-from-baseline": None,
    "label-row": "label",
    "level-NA": None,
    "midnight-utc": "enrolled_on is midnight UTC",
    "missing-code-hits-real-value": None,
    "ods": None,
    "rave-eof": None,
    "redcap-json": None,
    "screen-failures": None,
    "sheet-per-subtrial": None,
    "subtrial-several-codes": None,
    "trailing-separator": None,
    "two-header-rows": None,
    "visit-window": None,
    "xlsx-percent": None,
    "xlsx-strict": None,
    "xpt-dtdate-unmapped": None,
    "zip-of-csv": "not read.*variablelist.csv",
}
NOTICED = {
    "factor-extra-levels": '"f" and "female"; "m" and "male"',
    "where-near-miss": 'visit is "Week12", and not "Week 12"',
    "xlsx-hidden-row": "hidden",
}
REFUSED = {
    "checkbox-outcome": "8 unfinished forms.*where = { week12_complete = 2 }",
    "labelled-missing-code": 'row 4, column outcome: found "999". It is labelled "Not done"',
    "xlsx-formula-zero": "formula",
    "xlsx-half-swapped-dates": "column enrolled_on: .*swapped day and month",
}


def files_of(case):
    return EXPORTS / case / "protocol.toml", next((EXPORTS / case).glob("data.*"))


def patients_in(protocol, file):
    return sorted(patients_of(monitor.read_protocol(protocol), facts_in(protocol, file), today=None))


def rewritten(bench, case, old, new):
    text = (EXPORTS / case / "protocol.toml").read_text()
    assert old in text
    return bench.file(text.replace(old, new), ".toml")


def everywhere(bench, protocol, file):
    """What `analyse`, `load`, `status` and both reports say."""
    monitor.init(bench.trial, protocol)
    bench.now = bench.now.replace(year=2027)
    said = [monitor.analyse(protocol, file).warnings, monitor.load(bench.trial, file).notices]
    said.append(map(str, monitor.status(bench.trial).queries))
    monitor.look(bench.trial, reason="To see the reports")
    pages = [bench.page(1, audience).replace("&#34;", '"') for audience in ("open", "closed")]
    return ["\n".join(lines) for lines in said] + pages


def test_every_case_is_tested(shared):
    for folder in (EXPORTS, shared / "exports"):
        cases = {path.name for path in folder.iterdir() if path.is_dir()}
        assert cases == {*CLEAN, *NOTICED, *REFUSED, "outcome-taken-back"}


@pytest.mark.parametrize("case", CLEAN)
def test_it_gives_the_patients_and_the_analysis_of_the_clean_file(case, bench):
    protocol, file = files_of(case)
    if case == "xlsx-percent":
        protocol = bench.file(protocol.read_text() + '\n[files]\npercent = "points"', ".toml")
    clean = (next((EXPORTS / case).glob("clean.toml"), protocol), EXPORTS / case / "clean.csv")
    found, expected = patients_in(protocol, file), patients_in(*clean)
    if case == "visit-window":  # It has no dates.
        expected = [patient._replace(enrolled_on=None, outcome_on=None) for patient in expected]
    if case == "level-NA":  # The clean file spells the region out.
        assert sum(patient.baseline["region"] == "na" for patient in found) == 12
    else:
        assert found == expected
    analysed = [[one.probability for one in monitor.analyse(*pair).subtrials] for pair in ((protocol, file), clean)]
    assert analysed[0] == pytest.approx(analysed[1])
    monitor.init(bench.trial, protocol)
    bench.now = bench.now.replace(year=2027)
    loaded = monitor.load(bench.trial, file)
    assert (loaded.new, loaded.look_due) == (24, None)
    assert re.search(CLEAN[case] or "^$", "\n".join(loaded.notices))


@pytest.mark.parametrize("case", NOTICED)
def test_a_notice_shows_wherever_the_data_do(case, bench):
    for said in everywhere(bench, *files_of(case)):
        assert NOTICED[case] in said


@pytest.mark.parametrize("case", REFUSED)
def test_it_is_refused_with_its_cause(case):
    assert re.search(REFUSED[case], refusal_of(monitor.analyse, *files_of(case)))


def test_outcomes_taken_back_are_queried_until_they_are_retracted(bench):
    folder = EXPORTS / "outcome-taken-back"
    bench.now = bench.now.replace(year=2027)
    monitor.init(bench.trial, folder / "protocol.toml")
    monitor.load(bench.trial, folder / "first.csv")
    notices = monitor.load(bench.trial, folder / "second.csv").notices
    assert re.search("outcome is on record but now blank or missing in second.csv.*retract.* 101, 102", notices[0])
    for patient, left in (("101", [("102",)]), ("102", [])):
        monitor.retract(bench.trial, patient, fields=["outcome"], reason="Taken back at the site")
        assert [one.patients for one in monitor.status(bench.trial).queries if one.kind == "source disagrees"] == left
    assert monitor.status(bench.trial).outcomes == 22


def test_a_near_miss_is_resolved_by_a_corrected_export(bench):
    protocol, file = files_of("where-near-miss")
    monitor.init(bench.trial, protocol)
    monitor.load(bench.trial, file)
    (query,) = (one for one in monitor.status(bench.trial).queries if one.kind == "near miss")
    assert query.patients == tuple(map(str, range(117, 125)))
    monitor.load(bench.trial, file.with_name("clean.csv"))
    assert "near miss" not in {one.kind for one in monitor.status(bench.trial).queries}


def test_the_advice_on_a_checkbox_gives_the_clean_patients(bench):
    advised = '{ column = "resp___1", where = { week12_complete = 2 } }'
    protocol = rewritten(bench, "checkbox-outcome", '"resp___1"', advised)
    original, file = files_of("checkbox-outcome")
    assert patients_in(protocol, file) == patients_in(original, file.with_name("clean.csv"))
    assert not any("checkbox" in warning for warning in monitor.analyse(protocol, file).warnings)
    assert any("checkbox" in warning for warning in monitor.analyse(original, file.with_name("clean.csv")).warnings)


def test_percentages_without_the_key_are_fractions_if_the_plan_agrees(bench):
    _, file = files_of("xlsx-percent")
    text = (file.parent / "protocol.toml").read_text()
    assert "far too small for endpoint.sd, 4" in refusal_of(monitor.analyse, bench.file(text, ".toml"), file)
    protocol = bench.file(text.replace("sd = 4", "sd = 0.04"), ".toml")
    assert patients_in(protocol, file)[0].outcome == 0.564
    for said in everywhere(bench, protocol, file):
        assert "percentages in outcome were read as fractions" in said


def test_a_level_called_na_and_a_shared_code_are_named(bench):
    protocol = rewritten(bench, "level-NA", 'not_missing = ["NA"]', "")
    warnings = "\n".join(monitor.analyse(protocol, files_of("level-NA")[1]).warnings)
    assert '"NA" was read as missing in 12 cells of region' in warnings
    case = "missing-code-hits-real-value"
    protocol = rewritten(bench, case, '[columns]\nsex = { column = "sex", missing = [99] }', "[files]\nmissing = [99]")
    warnings = "\n".join(monitor.analyse(protocol, files_of(case)[1]).warnings)
    assert "took 99 as missing in 1 cell of outcome" in warnings
    assert "took 99 as missing in 1 cell of sex" in warnings
