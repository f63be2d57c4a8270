"""Safety rules, and the looks that harm brings on."""

import random
from datetime import date

import numpy as np
import pytest
from scipy import integrate, stats

import monitor
from monitor.analysis.safety import probability_above, probability_of_excess
from tests.builders import Bench, in_process, patients, refusal_of
from tests.reports.test_blinding import without_hashes_and_times
from tests.reports.test_pages import first_page

SIZES = (20, 20)
EVENTS = {"term": "term", "serious": "serious", "fatal": "fatal"}
RULE = {"events": "serious", "limit": 0.2, "probability": 0.9}


def events(*ids, serious="Y", fatal="N"):
    return [{"patient": patient, "term": "Stroke", "serious": serious, "fatal": fatal} for patient in ids]


def treated(subtrial, count):
    return [f"P{subtrial}-{2 * n + 1}" for n in range(count)]


def advice(bench):
    return [(one.recommendation, one.efficacy) for one in monitor.results(bench.trial).subtrials]


def jeffreys(counts):
    return stats.beta(counts[0] + 0.5, counts[1] - counts[0] + 0.5)


@pytest.mark.parametrize("treated", [(0, 1), (3, 10), (10, 10), (45, 73), (400, 2000)])
@pytest.mark.parametrize("controls", [(0, 5), (17, 68), (3, 2000)])
def test_probabilities_match_integration_of_the_densities(treated, controls):
    own, other = jeffreys(treated), jeffreys(controls)
    assert probability_above(treated, 0.2) == pytest.approx(own.sf(0.2), abs=1e-10)
    breaks = own.ppf([0.01, 0.5, 0.99])
    expected, _ = integrate.quad(lambda rate: own.pdf(rate) * other.cdf(rate - 0.1), 0.1, 1, points=breaks, limit=200)
    assert probability_of_excess(treated, controls, 0.1) == pytest.approx(expected, abs=1e-4)


def test_a_rule_crossed_in_one_subtrial_pauses_it_even_at_an_unplanned_look(bench):
    bench.init(SIZES, adverse_events=EVENTS, safety_rules=[RULE])
    # Those without an outcome count too.
    bench.load([row | {"outcome": ""} if row["patient"] == "P0-1" else row for row in patients(SIZES)[:32]])
    bench.load(events(*treated(0, 4)))
    monitor.look(bench.trial, reason="Review")
    (alert,) = monitor.results(bench.trial).safety.alerts
    assert (alert.subtrial, alert.treated_with_event, alert.treated) == ("A", 4, 8)
    assert alert.probability == pytest.approx(jeffreys((4, 8)).sf(0.2))
    assert advice(bench) == [("pause", "continue"), ("continue", None)]
    assert "Safety rule 1 is crossed in A (4 of 8 (50%) treated" in first_page(bench.page(1))
    assert monitor.reproduce(bench.trial).ok


def test_a_rule_crossed_overall_pauses_all_but_yields_to_a_no_go(bench):
    bench.init(SIZES, adverse_events=EVENTS, safety_rules=[RULE], looks=[{"outcomes": 32, "go": 0.99, "no_go": 0.1}])
    bench.load(events(*treated(0, 3), *treated(1, 3)))
    bench.load(patients(SIZES, (2, -2))[:32])
    assert [alert.subtrial for alert in monitor.results(bench.trial).safety.alerts] == [None]
    assert advice(bench) == [("pause", "go"), ("no-go", None)]


def test_a_crossed_rule_turns_a_final_go_into_a_no_go(bench):
    bench.init(SIZES, adverse_events=EVENTS, safety_rules=[RULE])
    bench.load(events(*treated(0, 5), serious="N", fatal="Y"))
    bench.load(patients(SIZES, (2, 2)))
    assert advice(bench) == [("no-go", "go"), ("go", None)]


def test_a_rule_without_its_data_is_not_called_uncrossed(bench):
    bench.init(SIZES, adverse_events=EVENTS, safety_rules=[RULE])
    bench.load(patients(SIZES))
    assert "Safety rule 1 could not be judged" in first_page(bench.page(1))
    assert "No safety rule is crossed" not in bench.page(1)


def triggers(bench):
    return [look.trigger for look in monitor.status(bench.trial).looks]


def test_deaths_bring_one_look_and_patients_are_counted_once(either):
    either.init(SIZES, adverse_events=EVENTS, looks=[{"deaths": 2}, {"serious": 4}])
    either.load(patients(SIZES)[:20])
    either.load([*events("P0-1", fatal="Y"), events("P0-1", fatal="Y")[0] | {"term": "Sepsis"}])
    assert [look.needs for look in monitor.status(either.trial).upcoming[:2]] == [{"deaths": 1}, {"serious": 3}]
    assert "at 2 deaths: 1 more death" in in_process("status", *either.options).stdout
    second = events("P1-2", serious="N", fatal="Y")
    assert either.load(second, dry_run=True).look_due == "2 deaths"
    either.load(second)
    either.load(events("P1-3"))
    assert triggers(either) == ["2 deaths"]
    either.load(events("P1-4"))
    assert triggers(either) == ["2 deaths", "4 patients with a serious event"]
    assert "1 new" in first_page(either.page(2))


@pytest.mark.parametrize("planned", [{"outcomes": 20}, {"per_subtrial": 10}])
def test_a_look_for_safety_never_displaces_a_planned_test(bench, planned):
    bench.init(SIZES, adverse_events=EVENTS, looks=[planned | {"go": 0.9}, {"deaths": 1}])
    files = [bench.csv(patients(SIZES, (2, 2))[:20]), bench.csv(events("P0-0", fatal="Y"))]
    monitor.load(bench.trial, files)
    assert len(bench.looks()) == 1
    assert advice(bench) == [("go", None)] * 2


def test_a_death_after_an_overdue_date_gets_a_look_that_sees_it(bench):
    looks = [{"on": date(2025, 12, 1)}, {"deaths": 1}]
    bench.init(SIZES, adverse_events=EVENTS | {"onset_on": "onset"}, looks=looks)
    death = events("P0-1", fatal="Y")[0] | {"onset": "2025-12-20"}
    monitor.load(bench.trial, [bench.csv(patients(SIZES)[:20]), bench.csv([death])])
    assert triggers(bench) == ["the date 2025-12-01", "the first death"]
    assert [monitor.results(bench.trial, look).safety.arms[0].deaths for look in (1, 2)] == [0, 1]


def test_a_missing_covariate_file_does_not_hold_a_look_for_safety(bench):
    looks = [{"outcomes": 10}, {"deaths": 1}]
    bench.init(SIZES, endpoint={"covariates": ["age"]}, adverse_events=EVENTS, looks=looks)
    bench.load(patients(SIZES)[:20])
    bench.load(events("P0-1", fatal="Y"))
    assert triggers(bench) == ["the first death"]


def test_a_go_on_a_look_that_cannot_be_simulated_is_refused(bench):
    protocol = bench.protocol(SIZES, adverse_events=EVENTS, looks=[{"deaths": 3, "go": 0.99}])
    assert "looks[1].go" in refusal_of(monitor.calibrate, protocol, alpha=0.05, trials=200)


def test_simulation_passes_over_a_look_for_safety(bench):
    runs = [
        monitor.simulate(bench.protocol(SIZES, adverse_events=EVENTS, looks=looks), [[0.5, 0]], trials=50, workers=1)
        for looks in ([{"outcomes": 20, "go": 0.99}], [{"deaths": 3}, {"outcomes": 20, "go": 0.99}])
    ]
    np.testing.assert_array_equal(*([one.go for one in run.runs[0].subtrials] for run in runs))


def test_shuffled_arms_change_no_open_report_reply_or_timing(tmp_path):
    rows = patients(SIZES)[:32]
    harmed = treated(0, 5)
    seen, alerts = [], []
    for seed in range(3):
        arms = [row["arm"] for row in rows]
        if seed:
            random.Random(seed).shuffle(arms)
        bench = Bench(tmp_path / str(seed))
        conduct = {"site": "site", "withdrawal_reason": "why"}
        looks = [{"deaths": 2}, {"serious": 5}]
        bench.init(SIZES, adverse_events=EVENTS, conduct=conduct, safety_rules=[RULE], looks=looks)
        shuffled = [
            row | {"arm": arm, "site": n % 3, "why": ""} for n, (row, arm) in enumerate(zip(rows, arms, strict=True))
        ]
        files = [shuffled, events(*harmed[:2], serious="N", fatal="Y"), events(*harmed[2:])]
        commands = [
            *(["load", bench.csv(file)] for file in files),
            ["status"],
            ["status", "--json"],
            ["audit", "export"],
        ]
        replies = [in_process(*words, *bench.options).stdout for words in commands]
        replies += [bench.page(look, "open") for look in (1, 2)]
        seen.append([without_hashes_and_times(reply.replace(str(bench.folder), "")) for reply in replies])
        alerts.append(len(monitor.results(bench.trial).safety.alerts))
    assert seen[0] == seen[1] == seen[2]
    assert len(set(alerts)) > 1


def test_a_grade_five_event_that_is_not_counted_as_a_death_is_queried(bench):
    bench.init(SIZES, adverse_events={"term": "term", "severity": "grade"})
    bench.load(patients(SIZES)[:8])
    rows = [{"patient": f"P0-{n}", "term": "Cardiac arrest", "grade": grade} for n, grade in enumerate((4, 5))]
    assert "1 patient with an event of grade 5, yet not counted as dead" in " ".join(bench.load(rows).notices)


def test_results_call_harm_harm_and_load_says_which_look_gave_way(bench):
    bench.init(SIZES, looks=[{"outcomes": 20}])
    assert "The look for 20 outcomes is superseded" in " ".join(bench.load(patients(SIZES, (-1, 0))).notices)
    (warning,) = (one for one in monitor.results(bench.trial).warnings if "Harm" in one)
    assert warning.startswith("Harm in A: treatment is credibly worse than control")
