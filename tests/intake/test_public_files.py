"""Expected values are the files' own cells and their published counts."""

from collections import Counter

import pytest

from tests.builders import facts_in, refusal_of


def test_decimal_marks_that_differ_between_columns(shared, bench):
    protocol = bench.protocol(
        endpoint={"covariates": ["height", "bmi"]}, columns={"patient": "record_id", "outcome": "weight"}
    )
    found = facts_in(protocol, shared / "data/redcap/decimal-comma.csv").patients
    assert found["3"] == {"outcome": 123.4, "height": 1.95, "bmi": 32.5}
    assert len(found) == 4


def test_redcap_events_with_the_arm_in_the_event_name(shared, bench):
    first = {"redcap_event_name": ["enrollment_arm_1", "enrollment_arm_2"]}
    protocol = bench.protocol(
        arms={"treatment": ["enrollment_arm_1"], "control": ["enrollment_arm_2"]},
        columns={
            "patient": "study_id",
            "arm": {"column": "redcap_event_name", "where": first},
            "enrolled_on": "date_enrolled",
            "outcome": {"column": "pmq1", "where": {"redcap_event_name": ["dose_1_arm_1", "first_dose_arm_2"]}},
        },
    )
    found = facts_in(protocol, shared / "data/redcap/longitudinal.csv").patients
    assert found["100"] == {"arm": "enrollment_arm_1", "enrolled_on": "2015-04-02", "outcome": 2}
    assert {name: one["arm"][-1] for name, one in found.items()} == {"100": "1", "220": "1", "304": "2"}


def test_redcap_repeating_instruments(shared, bench):
    file, visit = shared / "data/redcap/repeating.csv", {"column": "cog_1", "where": {"redcap_repeat_instance": 1}}
    found = facts_in(
        bench.protocol(endpoint={"factors": ["race"]}, columns={"patient": "patient_id", "outcome": visit}), file
    )
    assert found.patients["1001"] == {"race": "more than one race", "outcome": 5.4}
    assert len(found.patients) == len({line.split(",")[0] for line in file.read_text().splitlines()[1:]})
    assert "a second outcome" in refusal_of(
        facts_in, bench.protocol(columns={"patient": "patient_id", "outcome": "cog_1"}), file
    )


def test_a_transport_files_zero_is_an_arm_code(shared, bench):
    protocol = bench.protocol(
        arms={"treatment": [81], "control": [0], "other": [54]}, columns={"patient": "USUBJID", "arm": "TRT01PN"}
    )
    found = facts_in(protocol, shared / "data/cdisc-pilot/adsl.xpt").patients
    assert Counter(one["arm"] for one in found.values()) == {"0": 86, "54": 84, "81": 84}


def test_an_untidy_workbook_with_a_repeated_id(shared, bench):
    def protocol(patient):
        columns = {"patient": patient, "baseline": "glucose PRE", "outcome": "glucose POST"}
        return bench.protocol(endpoint={"covariates": ["baseline"]}, columns=columns)

    file = shared / "data/messy_glucose.xlsx"
    assert 'row 14, column glucose PRE: gives patient "9" a second baseline' in refusal_of(
        facts_in, protocol("pat_id"), file
    )
    found = facts_in(protocol(["pat_id", "Race"]), file).patients
    assert len(found) == 24
    assert found["9/4"] == {"baseline": 110, "outcome": pytest.approx(187)}


def test_an_export_that_lost_its_event_column_is_refused(shared, bench):
    protocol = bench.protocol(
        columns={"patient": "record_id", "outcome": {"column": "weight", "where": {"event": "final"}}}
    )
    assert 'has no column "event"' in refusal_of(facts_in, protocol, shared / "data/redcap/decimal-comma.csv")
