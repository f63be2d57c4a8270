"""Several doses and several endpoints, from the protocol to the final look."""

import random
from datetime import date, timedelta

import numpy as np
import pytest
import tomlkit

import monitor
from tests.builders import ROOT, Bench, in_process, refusal_of

DOSES = {"treatment": None, "doses": {"low": ["L"], "high": ["H"]}}
PAIN = {"id": "pain", "better": "lower", "sd": 1, "outcome": "pain"}
RASH = {"id": "rash", "type": "binary", "better": "lower", "event": "Y", "no_event": "N", "outcome": "rash"}
DEATH = {"id": "death", "type": "time-to-event", "better": "lower", "event": "1", "no_event": "0"}
DEATH |= {"outcome": "dead", "follow_up": "days"}
START = date(2025, 1, 1)


def rows(each=30, pain=-2.0, subtrials="AB"):
    """Arms take turns, a patient a day in each subtrial. The high dose works, and the low one does not."""
    rng = np.random.default_rng(0)
    made = []
    for number in range(each):
        for subtrial in subtrials:
            arm = ("placebo", "L", "H")[number % 3]
            row = {"patient": f"{subtrial}{number}", "subtrial": subtrial, "arm": arm}
            row |= {"enrolled_on": START + timedelta(number), "age": round(rng.normal(60, 9))}
            row["outcome"] = round(rng.normal(1.5 * (arm == "H"), 0.4), 3)
            row["pain"] = round(rng.normal(pain * (arm == "H"), 1), 3)
            row["rash"] = "YN"[int(rng.random() < 0.6)]
            made.append(row | {"dead": int(rng.random() < 0.7), "days": int(rng.integers(5, 200))})
    return made


def numbers(results):
    """All that an analysis finds, less what its rule makes of that."""
    keys = ("id", "n_treatment", "n_control", "mean", "sd", "lower", "upper", "probability", "weights", "events")
    return [[getattr(one, key) for key in keys] for one in results]


def two_arms(document, dose):
    doses = document["arms"]["doses"]
    others = [code for name, codes in doses.items() if name != dose for code in codes]
    return document | {"arms": {"control": document["arms"]["control"], "treatment": doses[dose], "other": others}}


def as_primary(document, secondary):
    mapped = ("outcome", "outcome_on", "follow_up")
    columns = {
        key: value for key, value in document.get("columns", {}).items() if key in ("patient", "subtrial", "arm")
    }
    return {key: value for key, value in document.items() if key != "secondary"} | {
        "endpoint": {key: value for key, value in secondary.items() if key not in (*mapped, "id", "go", "margin")},
        "columns": columns | {key: secondary[key] for key in mapped if key in secondary},
        "decision": {"margin": secondary.get("margin", 0)},
    }


def assert_each_is_its_own_analysis(bench, document, files, files_of_secondary):
    def analysed(one, files):
        return monitor.analyse(bench.file(tomlkit.dumps(one), ".toml"), files)

    whole = analysed(document, files)
    doses = list(document["arms"]["doses"])
    assert [(one.id, one.dose) for one in whole.subtrials] == [
        (one["id"], dose) for one in document["subtrials"] for dose in doses
    ]
    for place, dose in enumerate(doses):
        alone = {key: value for key, value in two_arms(document, dose).items() if key != "secondary"}
        assert numbers(whole.subtrials[place :: len(doses)]) == numbers(analysed(alone, files[:1]).subtrials)
        for secondary, found in zip(document["secondary"], whole.secondary, strict=True):
            expected = analysed(as_primary(alone, secondary), files_of_secondary).subtrials
            assert all(one.probability for one in expected)
            assert numbers(found.subtrials[place :: len(doses)]) == numbers(expected)
    return whole


def test_each_dose_and_endpoint_of_the_cdisc_pilot_is_its_own_analysis(bench, shared):
    document = tomlkit.parse((ROOT / "tests/reports/cdisc_doses.toml").read_text()).unwrap()
    files = [shared / "data/cdisc-pilot" / name for name in ("adadas.json", "adcibc.xpt")]
    (warning,) = assert_each_is_its_own_analysis(bench, document, files, files[1:]).warnings
    assert warning.startswith("3 patients with an outcome but none for CIBIC+")


def test_each_dose_and_endpoint_of_actg_175_is_its_own_analysis(bench, shared):
    document = tomlkit.parse((shared / "reference/actg175/protocol.toml").read_text()).unwrap()
    document["arms"] = {"control": ["0"], "doses": {"ddI+ZDV": ["1"], "ddC+ZDV": ["2"], "ddI": ["3"]}}
    document["secondary"] = [
        {"id": "cd8", "better": "higher", "sd": 400, "outcome": "cd820", "covariates": ["cd80"], "margin": 10},
        RASH | {"id": "off", "event": "1", "no_event": "0", "outcome": "offtrt", "factors": ["gender"]},
        DEATH | {"outcome": "cens"},
    ]
    files = [shared / "data/ACTG175.txt"]
    assert_each_is_its_own_analysis(bench, document, files, files)


@pytest.mark.parametrize(
    ("pain", "final", "expected"), [(-2, True, "go"), (0.5, True, "no-go"), (0.5, False, "continue")]
)
def test_a_required_endpoint_can_withhold_a_go(bench, pain, final, expected):
    bench.init(
        (30, 30) if final else (60, 60),
        arms=DOSES,
        secondary=[PAIN | {"go": 0.9}, RASH],
        looks=[{"outcomes": 59, "go": 0.99}],
    )
    bench.load(rows(pain=pain))
    _, high, *_ = monitor.results(bench.trial).subtrials
    assert high.probability > 0.99
    assert (high.recommendation, high.withheld_by) == (expected, () if expected == "go" else ("pain",))
    assert ("Go withheld by pain" in in_process("results", *bench.options).stdout) == (expected != "go")
    assert monitor.reproduce(bench.trial).ok


def without(columns, made):
    return [{key: value for key, value in row.items() if key not in columns} for row in made]


def test_an_endpoint_for_information_never_holds_up_or_fails_a_look(bench, monkeypatch):
    from monitor.analysis import secondary
    from monitor.common.errors import NotComputable

    def fail(*_):
        raise NotComputable("It could not be computed.")

    monkeypatch.setattr(secondary, "analyse_patients", fail)
    bench.init((30, 30), arms=DOSES, secondary=[PAIN, RASH | {"covariates": ["weight"]}, DEATH])
    done = bench.load(without(["pain"], rows()))
    assert 'secondary.pain.outcome: no file has supplied it. Check that the column "pain"' in " ".join(done.notices)
    found = monitor.results(bench.trial)
    assert found.subtrials[1].recommendation == "go"
    assert [one.not_analysed for one in found.secondary] == [
        "no patient has an outcome for it.",
        "it needs weight, and no outcome comes with that.",
        "It could not be computed.",
    ]


def test_a_required_endpoint_that_no_file_supplies_holds_the_verdict(bench):
    sections = {"arms": DOSES, "secondary": [PAIN | {"go": 0.9}]}
    lacking = without(["pain"], rows())
    assert "secondary.pain.outcome: no file has supplied it" in refusal_of(bench.analyse, lacking, (30, 30), **sections)
    bench.init((30, 30), **sections)
    assert "the final one is held" in " ".join(bench.load(lacking).notices)
    assert "is held" in refusal_of(monitor.look, bench.trial, reason="now", final=True)
    bench.load([{key: row[key] for key in ("patient", "pain")} for row in rows()])
    assert bench.looks() == [(1, True, 60)]


def test_a_required_endpoint_that_has_not_come_holds_no_interim_look_and_so_hides_no_harm(bench):
    bench.init(
        (60, 60),
        arms=DOSES,
        secondary=[PAIN | {"go": 0.9}],
        decision={"spending": "pocock"},
        looks=[{"outcomes": 60}],
        conduct={"died_on": "died_on"},
        safety_rules=[{"events": "fatal", "limit": 0.2, "probability": 0.9}],
    )
    bench.load([row | {"pain": "", "died_on": "2025-06-01" if row["arm"] == "L" else ""} for row in rows()])
    low, high, *_ = monitor.results(bench.trial).subtrials
    assert (low.recommendation, high.recommendation, high.withheld_by) == ("pause", "continue", ("pain",))


def pain_of(made):
    return [{key: row[key] for key in ("patient", "pain")} for row in made]


@pytest.mark.parametrize(("wait", "enough"), [(False, 30), (True, 60)])
def test_the_final_look_waits_for_half_of_a_required_endpoint_or_for_all(bench, wait, enough):
    bench.init((30, 30), arms=DOSES, secondary=[PAIN | {"go": 0.9, "wait": wait}])
    bench.load(without(["pain"], rows()))
    assert "the final look waits for" in " ".join(bench.load(pain_of(rows()[: enough - 1])).notices)
    (query,) = (one for one in monitor.status(bench.trial).queries if one.kind == "looks held")
    assert "whose pain the final look waits for" in query.message
    assert (bench.looks(), len(query.patients)) == ([], 1 if wait else 16)
    bench.load(pain_of(rows()[:enough]))
    assert bench.looks() == [(1, True, 60)]


@pytest.mark.parametrize("way_out", ["withdraw", "ask"])
def test_a_required_outcome_that_will_never_come_need_not_be_waited_for(bench, way_out):
    bench.init((30, 30), arms=DOSES, secondary=[PAIN | {"go": 0.9, "wait": True}])
    bench.load(rows()[1:] + without(["pain"], rows()[:1]))
    assert bench.looks() == []
    if way_out == "ask":
        monitor.look(bench.trial, reason="A0 cannot be traced", final=True)
    else:
        monitor.withdraw(bench.trial, "A0", reason="moved away")
    assert bench.looks() == [(1, True, 60)]


def test_a_subtrial_that_waits_is_not_judged_by_another_ones_final_look(bench):
    bench.init((30, 60), arms=DOSES, secondary=[PAIN | {"go": 0.9, "wait": True}], decision={"final": "each"})
    bench.load(rows()[1:] + without(["pain"], rows()[:1]))
    monitor.look(bench.trial, reason="slow", final=True, subtrial="B")
    assert [one.judged for one in monitor.results(bench.trial).subtrials] == [False, False, True, True]
    bench.load(pain_of(rows()[:1]))
    assert [one.judged for one in monitor.results(bench.trial).subtrials] == [True, True, False, False]


def drop_low_dose(bench, made, **sections):
    bench.init((60, 60), arms=DOSES, looks=[{"outcomes": 60}], **sections)
    bench.now = bench.now.replace(year=2025, month=1, day=30)
    bench.load(made[:60])
    monitor.decide(bench.trial, "A", "no-go", dose="low", reason="futile")


@pytest.mark.parametrize("dated", [True, False])
def test_a_dropped_dose_keeps_its_own_controls_and_its_places_lapse(bench, dated):
    made = without([] if dated else ["enrolled_on"], rows(60))
    drop_low_dose(bench, made, decision={"spending": "pocock"})
    standing = monitor.status(bench.trial).subtrials[0]
    assert (standing.size, standing.stopped, standing.dropped_doses) == (50, False, ("low",))
    bench.now += timedelta(60)
    bench.load([row for row in made[60:] if (row["subtrial"], row["arm"]) != ("A", "L")])
    found = monitor.results(bench.trial)
    assert found.final
    assert [(one.recommendation, one.n_treatment, one.n_control) for one in found.subtrials] == [
        ("stopped", 10, 10),
        ("go", 20, 20),
        ("no-go", 20, 20),
        ("go", 20, 20),
    ]
    assert [one.information for one in monitor.results(bench.trial, 1).subtrials] == [0.5] * 4
    assert monitor.reproduce(bench.trial).ok
    assert monitor.audit_verify(bench.trial).ok


def test_replacing_a_stop_by_another_kind_moves_neither_the_size_nor_the_verdict(bench):
    made = rows(60)
    drop_low_dose(bench, made)
    bench.now += timedelta(60)
    bench.load([row for row in made[60:] if (row["subtrial"], row["arm"]) != ("A", "L")])
    monitor.decide(bench.trial, "A", "stop-for-safety", dose="low", reason="the true cause", supersede=True)
    assert monitor.status(bench.trial).subtrials[0].size == 50
    bench.load([made[0] | {"outcome": 0.1}], reason="mistyped")
    monitor.look(bench.trial, reason="corrected", final=True)
    assert monitor.results(bench.trial).subtrials[0].recommendation == "stopped"


def test_queries_and_amendments_go_by_the_size_that_a_dropped_dose_leaves(bench):
    made = without(["enrolled_on", "outcome"], rows(60))
    drop_low_dose(bench, without(["enrolled_on"], rows()))
    later = [row | {"arm": "H"} for row in made[60:] if row["subtrial"] == "A"]
    assert "A has 51 patients, over the 50 left by a dropped dose." in bench.load(later[:21]).notices

    def amend(size):
        return monitor.amend(bench.trial, bench.protocol((size, 60), arms=DOSES, looks=[{"outcomes": 60}]), reason="x")

    # Of the places unfilled at the stop, when A had 30 patients, a third lapse.
    assert "leaving 44" in refusal_of(amend, 51)
    assert "A has a dropped dose, so its new size of 90 leaves it 70 places in all." in amend(90).work.warnings


def test_a_control_who_enrolled_before_the_stop_counts_though_recorded_after_it(bench):
    made = rows(60)
    drop_low_dose(bench, made)
    bench.now += timedelta(9)
    late = [made[0] | {"patient": "late"}, made[2] | {"patient": "slip", "enrolled_on": START + timedelta(35)}]
    bench.load(late)
    monitor.look(bench.trial, reason="check")
    found = monitor.results(bench.trial)
    assert found.subtrials[0].n_control == 11
    assert "1 patient enrolled on dose low while it was stopped or paused: slip" in found.warnings


@pytest.mark.parametrize(("obeyed", "expected"), [(True, (10, 10)), (False, (15, 15))])
def test_a_paused_dose_does_without_the_controls_of_its_pause(bench, obeyed, expected):
    made = without(["enrolled_on"], rows(45))
    bench.init((60, 60), arms=DOSES, looks=[{"outcomes": 60}])
    bench.load(made[:60])
    monitor.decide(bench.trial, "A", "pause", dose="low", reason="liver tests")
    bench.load([row for row in made[60:] if not obeyed or (row["subtrial"], row["arm"]) != ("A", "L")])
    monitor.decide(bench.trial, "A", "continue", dose="low", reason="cleared")
    monitor.look(bench.trial, reason="check")
    found = monitor.results(bench.trial)
    assert (found.subtrials[0].n_treatment, found.subtrials[0].n_control) == expected
    assert any("5 patients enrolled on dose low" in warning for warning in found.warnings) != obeyed


def test_one_patient_dosed_early_in_a_pause_does_not_bring_back_all_its_controls(bench):
    made = rows(60)
    bench.init((60, 60), arms=DOSES, looks=[{"outcomes": 60}])
    bench.now = bench.now.replace(year=2025, month=1, day=30)
    bench.load(made[:60])
    monitor.decide(bench.trial, "A", "pause", dose="low", reason="liver tests")
    bench.now += timedelta(60)
    bench.load([row for row in made[60:] if (row["subtrial"], row["arm"]) != ("A", "L") or row["patient"] == "A31"])
    monitor.look(bench.trial, reason="check")
    low = monitor.results(bench.trial).subtrials[0]
    assert (low.n_treatment, low.n_control) == (11, 11)


def test_a_required_endpoint_that_few_have_is_queried_and_shown_on_page_one(bench):
    bench.init((30, 30), arms=DOSES, secondary=[PAIN | {"go": 0.9}])
    done = bench.load(rows()[:24] + without(["pain"], rows()[24:]))
    assert "36 patients with an outcome but none for pain, which a Go needs too." in done.notices
    monitor.look(bench.trial, reason="no more will come", final=True)
    assert "(from only 8 patients)" in bench.page(1)
    changed = monitor.amend(bench.trial, bench.protocol((30, 30), arms=DOSES, secondary=[PAIN]), reason="no longer")
    assert changed.rules_changed == ("secondary.pain",)


def test_what_is_open_does_not_depend_on_who_has_which_dose(tmp_path):
    seen = []
    for seed in range(2):
        made = rows()
        arms = random.Random(seed).sample([row["arm"] for row in made], len(made))
        bench = Bench(tmp_path / str(seed))
        drop_low_dose(bench, [row | {"arm": arm} for row, arm in zip(made, arms, strict=True)])
        seen.append(monitor.status(bench.trial))
    assert seen[0] == seen[1]


def test_a_subtrial_stops_when_all_its_doses_have(bench):
    drop_low_dose(bench, rows())

    def decide(verdict, **options):
        monitor.decide(bench.trial, "A", verdict, reason="meeting", **options)
        standing = monitor.status(bench.trial).subtrials[0]
        return standing.stopped, standing.paused, standing.size

    assert "is missing, and A has 2 doses. Give one of low, high, or all" in refusal_of(decide, "go")
    assert 'found "medium"' in refusal_of(decide, "go", dose="medium")
    assert "A (low): was already stopped" in refusal_of(decide, "go", dose="LOW")
    assert decide("pause", dose="all") == (False, True, 50)
    assert decide("go", dose="high") == (True, False, 60)
    assert "Name the one whose stop was a mistake" in refusal_of(decide, "continue", dose="all", supersede=True)
    assert decide("continue", dose="low", supersede=True) == (False, False, 50)


def test_a_safety_rule_is_judged_for_each_dose(bench):
    rule = {"events": "fatal", "limit": 0.2, "probability": 0.9}
    bench.init((60,), arms=DOSES, conduct={"died_on": "died_on"}, safety_rules=[rule], looks=[{"outcomes": 30}])
    bench.load([row | {"died_on": "2025-06-01" if row["arm"] == "H" else ""} for row in rows(subtrials="A")])
    found = monitor.results(bench.trial)
    assert [one.recommendation for one in found.subtrials] == ["continue", "pause"]
    assert [(arm.arm, arm.deaths) for arm in found.safety.arms] == [("low", 0), ("high", 10), ("control", 0)]


def test_a_change_of_dose_is_a_change_of_arm(bench):
    bench.init((60, 60), arms=DOSES)
    made = rows()
    bench.load(made)
    assert "arm: differs from what is on record" in refusal_of(bench.load, [made[2] | {"arm": "H"}])
    swapped = {"treatment": None, "doses": {"low": ["H"], "high": ["L"]}}
    assert "changes the meaning" in refusal_of(
        monitor.amend, bench.trial, bench.protocol((60, 60), arms=swapped), reason="x"
    )
    more = {"treatment": None, "doses": DOSES["doses"] | {"top": ["T"]}}
    assert "controls who enrolled before" in refusal_of(
        monitor.amend, bench.trial, bench.protocol((60, 60), arms=more), reason="x"
    )


@pytest.mark.parametrize("listed_from_the_start", [True, False])
def test_an_other_arm_can_become_a_dose_only_if_it_was_always_open(bench, listed_from_the_start):
    def amend(arms):
        return monitor.amend(bench.trial, bench.protocol((60, 60), arms=arms), reason="x")

    listed = DOSES | {"other": ["T"]}
    bench.init((60, 60), arms=listed if listed_from_the_start else DOSES)
    bench.load(rows())
    more = {"treatment": None, "doses": DOSES["doses"] | {"top": ["T"]}}
    if listed_from_the_start:
        assert amend(more).version == 2
    else:
        amend(listed)
        assert "controls who enrolled before" in refusal_of(amend, more)


def test_a_secondary_time_grows_and_a_window_picks_its_visit(bench):
    window = {"column": "day", "from": 20, "to": 40, "target": 28}
    bench.init(secondary=[DEATH, PAIN | {"outcome": {"column": "pain", "window": window}}])
    one = {"patient": "P", "subtrial": "A", "arm": "active"}
    bench.load([one | {"dead": 0, "days": 10}])
    bench.load([one | {"dead": 1, "days": 30}])
    assert "corrects the follow-up of patient" in refusal_of(bench.load, [one | {"dead": 1, "days": 20}])
    bench.load([one | {"day": day, "pain": day / 10} for day in (10, 21, 29)])
    with monitor.access.handle.reading(bench.trial) as log:
        cut = monitor.records.data_cut.data_cut(log.protocol(), log.facts(), today=None)
    found = [(own.outcome, own.follow_up) for (own,) in (cut.patients, *cut.secondary.values())]
    assert found == [(None, None), (1, 30), (2.9, None)]


def test_a_single_arms_secondary_outcomes_are_closed(bench):
    endpoint = {"type": "binary", "sd": None, "event": "PR", "no_event": "PD", "reference_rate": 0.2}
    sections = {"trial": {"design": "single-arm"}, "endpoint": endpoint, "secondary": [RASH | {"reference_rate": 0.5}]}
    document = tomlkit.parse(bench.protocol((4,), **sections).read_text())
    del document["arms"]
    monitor.init(bench.trial, bench.file(tomlkit.dumps(document), ".toml"))
    made = [{"patient": f"P{k}", "subtrial": "A", "outcome": "PR", "rash": "N"} for k in range(4)]
    bench.load(made)
    assert {one.new for one in monitor.history(bench.trial, "P0").changes} == {"A", "(hidden)"}
    assert "P0" not in refusal_of(bench.load, [made[0] | {"rash": "Y"}])
    (found,) = monitor.results(bench.trial).secondary[0].subtrials
    assert (found.events_treatment, found.reference_rate) == (0, 0.5)


@pytest.mark.parametrize(
    ("sections", "expected"),
    [
        ({"arms": {"doses": {"low": ["L"]}}}, "arms.treatment: cannot stand beside arms.doses"),
        (
            {"arms": DOSES | {"doses": {"low": ["L"], "high": ["l"]}}},
            'arms.doses.high: "l" is already in arms.doses.low',
        ),
        ({"arms": DOSES | {"doses": {"Control": ["L"]}}}, "Give the dose another name"),
        ({"arms": {"treatment": None}}, "arms.treatment: is missing"),
        ({"secondary": [PAIN, PAIN]}, 'secondary[2].id: "pain" is already in secondary[1].id'),
        ({"secondary": [PAIN | {"wait": True}]}, "secondary[1].wait: needs go"),
        ({"secondary": [DEATH | {"go": 0.9, "wait": True}]}, "secondary[1].wait: does not apply"),
        ({"secondary": [RASH | {"sd": 1}]}, "secondary[1].sd: does not apply to a binary endpoint"),
        ({"secondary": without(["sd"], [PAIN])}, "secondary[1].sd: is missing"),
        ({"secondary": without(["follow_up"], [DEATH])}, "secondary[1].follow_up: is missing"),
        ({"secondary": [PAIN | {"outcome": "arm"}]}, "secondary[1].outcome: reads the same cells as arm"),
        ({"secondary": [PAIN | {"factors": ["age"]}], "endpoint": {"covariates": ["age"]}}, "a factor for another"),
    ],
)
def test_keys_that_cannot_hold_are_refused(bench, sections, expected):
    assert expected in refusal_of(monitor.read_protocol, bench.protocol(**sections))
