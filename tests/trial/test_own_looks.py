"""Looks that each subtrial has by itself, in both designs."""

import csv
import random
from collections import Counter
from datetime import date, timedelta

import numpy as np
import pytest

import monitor
from monitor.analysis.repeated_fits import Fitter
from monitor.design import batches, course
from monitor.design.population import Population
from monitor.protocol.look_identity import LookIdentity
from monitor.protocol.vocabulary import Method
from monitor.service import runner
from tests.builders import in_process, refusal_of
from tests.trial.baskets import Basket, judged

TWO = {"A": 12, "B": 12}
THREE = TWO | {"C": 12}
# Each table is known in a look's results by its threshold.
FIRST = 0.001
SECOND = 0.002
WHOLE = 0.003
AT_4 = {"per_subtrial": 4, "no_go": FIRST}
AT_8 = {"per_subtrial": 8, "no_go": SECOND}
FINAL = "final"
OWN_MARGINS = [{"id": "A", "size": 12, "margin": 0.3}, {"id": "B", "size": 12, "margin": 0}]


@pytest.fixture(params=["single-arm", "randomised"])
def basket(request, bench):
    return Basket(bench, request.param)


@pytest.fixture
def failing(monkeypatch):
    """A look fails for as long as this set holds the number of outcomes in its data cut."""
    sizes = set()
    real = runner.compute_look

    def compute(look, data, **options):
        analysis = real(look, data, **options)
        if sum(result.analysed for result in analysis.subtrials) in sizes:
            raise monitor.NotComputable("This cut cannot be fitted.")
        return analysis

    monkeypatch.setattr(runner, "compute_look", compute)
    return sizes


def ask(basket):
    return monitor.look(basket.trial, reason="Asked for")


def finals(basket):
    return [look.final for look in basket.status().looks]


def queries(basket):
    return [query.message for query in basket.status().queries if "final" in query.message]


def test_each_subtrial_has_each_look_once_and_the_last_final_is_the_trials(basket):
    basket.init(TWO, looks=[AT_4])
    assert basket.load(A=3, B=3).look_due is None
    assert basket.load(A=4).look_due == "4 outcomes in A"
    for counts in ({"A": 4}, {"A": 5}, {"A": 12}, {"B": 4}, {"B": 12}, {"B": 12}):
        basket.load(**counts)
    assert basket.history() == [{"A": FIRST}, {"A": FINAL}, {"B": FIRST}, {"B": FINAL}]
    assert finals(basket) == [False, False, False, True]
    assert basket.advice(2)["A"] in ("go", "no-go")
    assert basket.advice(3) == {"A": "complete", "B": "continue"}
    assert basket.advice(4)["A"] == "complete"
    assert all(monitor.reproduce(basket.trial, number).ok for number in (1, 2, 3, 4))
    assert monitor.audit_verify(basket.trial).ok


def test_a_subtrial_that_is_not_judged_continues_whatever_its_data(basket):
    basket.init(TWO, looks=[{"per_subtrial": {"A": 4}, "no_go": 0.99999}], final="together")
    basket.load(B=12)
    basket.load(A=4)
    assert basket.advice() == {"A": "no-go", "B": "continue"}
    assert monitor.results(basket.trial).subtrials[1].probability < 0.99999
    basket.load(A=12)
    assert basket.history() == [{"A": 0.99999}, {"A": FINAL, "B": FINAL}]


def test_a_cut_is_frozen_when_the_look_falls_due(basket):
    basket.init(TWO, looks=[AT_4])
    for counts in ({"A": 5}, {"A": 6, "B": 4}, {"B": 7}):
        basket.load(run=False, **counts)
    monitor.run_once(basket.trial)
    assert basket.bench.looks() == [(1, False, 5), (2, False, 10)]


def test_one_load_gives_one_look_with_each_subtrial_under_its_last_table(basket):
    basket.init(THREE | {"D": 12}, looks=[AT_4, AT_8])
    basket.load(A=4, B=9, C=12, D=3)
    assert basket.history() == [{"A": FIRST, "B": SECOND, "C": FINAL}]
    assert len(basket.status().superseded) == 3
    basket.load(A=8, B=10, D=4)
    assert basket.history()[1:] == [{"A": SECOND, "D": FIRST}]


@pytest.mark.parametrize("own_is_last", [True, False])
def test_beside_a_count_for_the_whole_trial_the_later_table_holds(basket, own_is_last):
    whole = {"outcomes": 6, "no_go": WHOLE}
    basket.init(TWO, looks=[whole, AT_4] if own_is_last else [AT_4, whole])
    basket.load(A=4, B=2)
    basket.load(A=5, B=4)
    assert basket.history() == [{"A": FIRST if own_is_last else WHOLE, "B": WHOLE}, {"B": FIRST}]


def test_a_date_that_has_passed_comes_before_an_own_look(basket):
    basket.init(TWO, looks=[AT_4, {"on": date(2026, 2, 1), "no_go": WHOLE}])
    basket.load(A=3, B=3)
    basket.bench.now += timedelta(days=40)
    basket.load(A=4)
    assert basket.history() == [{"A": WHOLE, "B": WHOLE}, {"A": FIRST}]


def test_a_stopped_subtrial_has_no_more_looks(basket):
    basket.init(THREE, looks=[AT_4, AT_8])
    basket.load(A=4)
    basket.load(B=12)
    monitor.decide(basket.trial, "A", "no-go", reason="Futile")
    monitor.decide(basket.trial, "B", "go", reason="Active")
    assert "was stopped before" in refusal_of(basket.close, "A")
    basket.load(A=8)
    basket.load(C=12)
    assert basket.history() == [{"A": FIRST}, {"B": FINAL}, {"C": FINAL}]
    assert [basket.advice()[name] for name in "AB"] == ["stopped", "stopped"]


@pytest.mark.parametrize("days_ahead", [0, 5])
def test_a_withdrawal_can_complete_a_subtrial(basket, days_ahead):
    basket.init(TWO, looks=[{"per_subtrial": 12, "no_go": FIRST}])
    *analysed, last = basket.rows({"A": 12})
    day = basket.bench.now.date() + timedelta(days_ahead)
    basket.bench.load([*analysed, last | {"outcome": "", "withdrawn_on": day}])
    assert len(basket.history()) == (0 if days_ahead else 1)
    basket.bench.now += timedelta(days_ahead)
    monitor.run_once(basket.trial)
    assert basket.history() == [{"A": FINAL}]


def test_an_added_table_is_past_only_for_subtrials_judged_beyond_it(basket):
    basket.init(THREE, looks=[AT_8])
    basket.load(A=8, B=5)
    done = basket.amend(THREE, looks=[AT_4, AT_8])
    assert any("4 outcomes in A is already past" in warning for warning in done.work.warnings)
    basket.load(C=4)
    assert basket.history() == [{"A": SECOND}, {"B": FIRST}, {"C": FIRST}]


def test_a_look_is_known_by_its_count_and_not_its_thresholds(basket):
    basket.init(TWO, looks=[AT_4])
    basket.load(A=5)
    basket.amend(TWO, looks=[AT_4 | {"no_go": WHOLE}])
    basket.amend(TWO, looks=[{"per_subtrial": {"A": 5, "B": 6}, "no_go": SECOND}])
    basket.load(B=5)
    basket.load(B=6)
    assert basket.history() == [{"A": FIRST}, {"B": SECOND}]


def test_from_together_to_each_and_back(basket):
    basket.init(THREE, final="together")
    basket.load(A=12)
    basket.amend(THREE, final="each")
    basket.amend(THREE, final="together")
    basket.load(B=12)
    basket.load(C=12)
    assert basket.history() == [{"A": FINAL}, {"B": FINAL, "C": FINAL}]


def test_an_enlarged_subtrial_is_judged_again_only_on_request(basket):
    basket.init(TWO)
    basket.load(A=12)
    basket.amend(TWO | {"A": 14})
    basket.load(A=14)
    assert len(queries(basket)) == 1
    basket.close("A")
    assert basket.history() == [{"A": FINAL}, {"A": FINAL}]
    assert not queries(basket)


def test_no_look_waits_for_a_subtrial_that_was_closed_early(basket):
    basket.init(TWO, looks=[{"outcomes_each": 8, "no_go": WHOLE}])
    basket.load(A=5, B=4)
    basket.close("A")
    assert [look.needs for look in basket.status().upcoming] == [{"outcomes_each": 4}, {"outcomes": 8}, {"outcomes": 8}]
    screen = in_process("status", *basket.bench.options).stdout
    assert ["A", "complete"] in [line.split()[:2] for line in screen.splitlines()]
    basket.load(B=8)
    basket.close("B")
    assert basket.history() == [{"A": FINAL}, {"B": WHOLE}, {"B": FINAL}]
    assert finals(basket) == [False, False, True]


def test_closing_one_subtrial_needs_final_and_a_protocol_that_allows_it(basket):
    basket.init(TWO, final="together")
    assert 'decision.final = "each"' in refusal_of(basket.close, "A")
    basket.amend(TWO)
    assert "needs" in refusal_of(monitor.look, basket.trial, reason="Closed", subtrial="A")
    assert "Z" in refusal_of(basket.close, "Z")


def test_accrual_elsewhere_gives_no_second_final_look(basket):
    basket.init(TWO)
    basket.load(A=12)
    basket.load(B=6)
    assert not queries(basket)
    assert "was the final one for A" in refusal_of(basket.close, "A")


def test_a_correction_after_an_own_final_is_queried_until_that_is_repeated(basket):
    basket.init(TWO)
    basket.load(A=12)
    monitor.decide(basket.trial, "A", "go", reason="Active")
    basket.correct("A")
    basket.load(B=12)
    (query,) = queries(basket)
    assert "of A have changed since look 1" in query
    basket.close("A")
    assert basket.history() == [{"A": FINAL}, {"B": FINAL}, {"A": FINAL}]
    assert not queries(basket)
    assert monitor.reproduce(basket.trial, 1).ok


def test_an_unlisted_response_code_is_not_steered_out_of_the_denominator(bench):
    basket = Basket(bench, "single-arm")
    basket.init(TWO)
    said = refusal_of(bench.load, [{"patient": "1", "subtrial": "A", "outcome": "NE"}])
    assert "add it to one of them" in said
    assert "leaves the patient out of the rate" in said


def test_a_reference_rate_without_its_design_points_to_the_design(bench):
    path = Basket(bench, "single-arm").protocol(TWO)
    path.write_text(path.read_text().replace('design = "single-arm"', ""))
    assert "reference_rate: applies only to a single-arm design" in refusal_of(monitor.init, bench.trial, path)


def test_results_link_an_own_final_and_its_repeat(basket):
    basket.init(TWO)
    basket.load(A=12)
    assert not any("repeat" in warning for warning in monitor.results(basket.trial).warnings)
    basket.correct("A")
    basket.close("A")
    assert "Look 2 has its present verdict" in monitor.results(basket.trial, 1).warnings[-1]
    assert "for A (look 1), so its error rate is not controlled" in monitor.results(basket.trial, 2).warnings[-1]


def test_results_name_the_subtrials_that_a_look_did_not_judge(basket):
    basket.init(TWO)
    basket.load(A=12, B=8)
    assert "Not judged at this look: B." in in_process("results", "--trial", basket.trial.folder).stdout


def test_a_repeat_of_the_trials_final_look_judges_complete_subtrials_too(basket):
    basket.init(TWO)
    basket.load(A=12)
    basket.load(B=12)
    basket.correct("A")
    monitor.look(basket.trial, reason="Corrected", final=True)
    assert basket.history()[2:] == [{"A": FINAL, "B": FINAL}]
    assert not queries(basket)


def test_a_failed_look_outlasts_another_subtrials_and_is_retaken(basket, failing):
    basket.init(TWO, looks=[AT_4])
    failing.add(4)
    assert basket.load(A=4).work.failures
    basket.load(B=4)
    assert len(basket.status().waiting) == 1
    assert "takes its place" in ask(basket).warnings[-1]
    assert basket.history() == [{"B": FIRST}, {"A": FIRST}]
    assert not basket.status().waiting


def test_a_failed_look_for_the_whole_trial_is_retaken_after_an_own_look(basket, failing):
    basket.init(TWO, looks=[{"outcomes": 6, "no_go": WHOLE}, AT_8])
    failing.add(6)
    basket.load(A=4, B=2)
    basket.load(A=8)
    ask(basket)
    assert basket.history() == [{"A": SECOND}, {"A": WHOLE, "B": WHOLE}]
    assert not basket.status().waiting


def test_later_looks_make_up_for_a_failed_one_a_subtrial_at_a_time(basket, failing):
    basket.init(TWO, looks=[AT_4, AT_8])
    failing.add(8)
    basket.load(A=4, B=4)
    basket.load(A=8)
    assert basket.status().waiting
    basket.load(B=8)
    assert not basket.status().waiting


def test_a_retake_leaves_out_a_subtrial_that_has_moved_on_even_if_it_fails_too(basket, failing):
    basket.init(TWO, looks=[AT_4, AT_8])
    failing.update({8, 13})
    basket.load(A=4, B=4)
    basket.load(A=8)
    basket.load(A=9)
    assert ask(basket).failures
    basket.load(A=10)
    ask(basket)
    assert basket.history() == [{"A": SECOND}, {"B": FIRST}]
    assert not basket.status().waiting


def test_a_failed_early_close_is_not_lost_when_another_look_is_retaken(basket, failing):
    basket.init(TWO, looks=[AT_8])
    failing.update({5, 13})
    basket.load(A=5)
    basket.close("A")
    basket.load(B=8)
    basket.load(B=9)
    ask(basket)
    assert basket.history() == [{"B": SECOND}, {"A": FINAL}]
    assert not basket.status().waiting


@pytest.mark.parametrize("closed_again", [True, False])
def test_a_failed_own_final_that_would_now_succeed_gives_one_verdict(basket, failing, closed_again):
    basket.init(TWO)
    failing.add(12)
    basket.load(A=12)
    failing.clear()
    if closed_again:
        basket.close("A")
    basket.load(B=12)
    assert basket.history() == ([{"A": FINAL}, {"B": FINAL}] if closed_again else [{"A": FINAL, "B": FINAL}])
    assert not basket.status().waiting


def test_closing_a_subtrial_again_retakes_the_rest_of_a_shared_look_that_failed(basket, failing):
    basket.init(TWO, looks=[AT_4])
    failing.add(16)
    basket.load(A=12, B=4)
    failing.clear()
    basket.close("A")
    assert basket.history() == [{"A": FINAL}, {"B": FIRST}]
    assert not basket.status().waiting


@pytest.mark.parametrize("retake", [ask, lambda basket: basket.close("A")], ids=["look", "close"])
def test_an_own_final_that_fails_after_the_trials_has_come_is_retaken(basket, failing, retake):
    basket.init(TWO)
    failing.add(12)
    basket.load(A=12, run=False)
    basket.load(B=12)
    retake(basket)
    assert basket.history() == [{"B": FINAL}, {"A": FINAL}]
    assert not basket.status().waiting


def test_ids_may_hold_whatever_a_stored_key_is_spelled_with(basket, failing):
    names = ['say "when", then', "this or that=4", "x for subtrials {é} in place of y"]
    basket.init(dict.fromkeys(names, 12), looks=[{"outcomes": 4, "no_go": WHOLE}, AT_4, AT_8])
    failing.add(12)
    basket.load(**{names[0]: 8, names[1]: 4})
    basket.load(**{names[2]: 1})
    ask(basket)
    basket.load(**{names[0]: 12, names[1]: 5})
    assert basket.history() == [dict(zip(names, (SECOND, FIRST, WHOLE), strict=True)), {names[0]: FINAL}]
    assert f"4 outcomes in {names[0]}" in in_process("status", *basket.bench.options).stdout


def test_status_says_how_far_each_subtrial_is_from_its_looks(basket):
    basket.init(TWO, looks=[AT_4, {"per_subtrial": {"A": 8}}])
    basket.load(A=5, B=1)
    assert [(look.subtrial, look.final, look.needs["outcomes"]) for look in basket.status().upcoming] == [
        ("A", False, 3),
        ("A", True, 7),
        ("B", False, 3),
        ("B", True, 11),
        (None, True, 18),
    ]
    assert "interim for B, at 4 outcomes in B: 3 more outcomes" in in_process("status", *basket.bench.options).stdout


@pytest.mark.parametrize("seed", range(4))
def test_any_split_of_a_file_judges_each_subtrial_finally_once(basket, seed):
    rng = random.Random(seed)
    sizes = {"A": 8, "B": 9, "C": 12}
    basket.init(sizes, looks=[AT_4, {"outcomes": 15, "no_go": WHOLE}, AT_8])
    rows = basket.rows(sizes)
    rng.shuffle(rows)
    while rows:
        count = rng.choice([1, 2, 5, 11])
        basket.bench.load(rows[:count], run=rng.random() < 0.7)
        del rows[:count]
    monitor.run_once(basket.trial)
    times = Counter(judgement for look in basket.history() for judgement in look.items())
    assert set(times.values()) == {1}
    assert all((name, FINAL) in times for name in sizes)
    assert finals(basket).index(True) == len(finals(basket)) - 1


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_simulated_patients_get_the_same_recommendations_through_load(basket, seed):
    subtrials = [{"id": name, "size": 10, "per_month": rate} for name, rate in zip("ABC", (3, 2, 1), strict=True)]
    looks = [{"per_subtrial": 5, "no_go": 0.3, "go": 0.999}, {"outcomes": 18, "no_go": 0.2}]
    file = basket.protocol(THREE, subtrials=subtrials, looks=looks, simulation={"dropout": 0.1})
    plan = monitor.init(basket.trial, file)
    benefits = np.array([0, 0.45, 0.8]) * (3 if basket.single_arm else 1)
    cohort = Population(plan).draw(benefits, batches.trial_rng(seed, 0, 0))
    run = course.TrialRun(plan, cohort, course.first_look(plan, cohort), [Fitter(plan)])
    simulated = run.monitor(Method.DISCREPANCY, [True] * 3)

    sample = cohort.sample
    live = {}
    for i in cohort.settled.argsort():
        row = {"patient": f"P{i:02}", "subtrial": plan.ids[sample.comparison[i]]}
        if row["subtrial"] in live:
            continue
        if not basket.single_arm:
            row["arm"] = "active" if sample.treated[i] else "placebo"
        if cohort.lost[i]:
            row["withdrawn_on"] = basket.bench.now.date()
        elif basket.single_arm:
            row["outcome"] = "yes" if sample.outcome[i] else "no"
        else:
            row["outcome"] = sample.outcome[i]
        for reports in basket.bench.load([row]).work.looks:
            for result in monitor.results(basket.trial, reports.look).subtrials:
                if result.recommendation in ("go", "no-go"):
                    live[result.id] = result
                    monitor.decide(basket.trial, result.id, result.recommendation, reason="Rule", look=reports.look)
    assert [live[name].recommendation == "go" for name in "ABC"] == simulated.go.tolist()
    assert [live[name].mean for name in "ABC"] == pytest.approx(simulated.estimate[:, 0], abs=1e-6)
    assert [one.enrolled for one in basket.status().subtrials] == simulated.size.tolist()


@pytest.mark.slow
def test_summit_a_few_patients_at_a_time(shared, bench):
    text = (shared / "reference/summit/protocol.toml").read_text()
    text += '[model]\npredictive_draws = 0\n[decision]\nfinal = "each"\n'
    text += f"[[looks]]\nper_subtrial = {{ Bladder = 7, Breast = 7, Lung = 7, Colorectal = 7 }}\nno_go = {FIRST}\n"
    plan = monitor.init(bench.trial, bench.file(text, ".toml"))
    with (shared / "data/summit.csv").open(newline="", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    for first in range(0, len(rows), 4):
        bench.load(rows[first : first + 4])
    basket = Basket(bench, "single-arm")
    history = basket.history()
    for name in plan.ids:
        expected = [FIRST, FINAL] if plan.looks[0].count_for(name) else [FINAL]
        assert [look[name] for look in history if name in look] == expected, name
    assert bench.looks()[-1] == (len(history), True, 141)
    assert monitor.audit_verify(bench.trial).ok


@pytest.mark.slow
def test_the_single_arm_demo_ends_on_the_published_counts(bench):
    said = []
    done = monitor.demo(bench.trial.folder, design="single-arm", narrate=said.append)
    final = monitor.results(bench.trial)
    # Hyman et al., NEJM 2015.
    published = [(8, 19), (0, 10), (1, 26), (1, 8), (6, 14), (2, 7)]
    assert [(one.events_treatment, one.analysed) for one in final.subtrials] == published
    assert final.final
    assert judged(bench, done.looks[0].look) == ["colorectal"]
    assert "invented" in said[1]
    assert "invented order" in monitor.status(bench.trial).title


def test_the_single_arm_template_is_a_protocol_and_other_designs_are_refused(bench):
    printed = in_process("template", "--design", "single-arm").stdout
    assert not monitor.read_protocol(bench.file(printed, ".toml")).randomised
    assert "single-arm" in refusal_of(monitor.template, design="single arm")
    assert "design" in refusal_of(monitor.demo, bench.folder / "demo", design="other")
    assert not (bench.folder / "demo").exists()


def test_a_stop_on_another_subtrials_look_must_name_that_look(basket):
    basket.init(TWO, looks=[AT_4])
    basket.load(A=4, B=3)
    stops = ("go", "no-go", "stop-for-safety")
    (said,) = {refusal_of(monitor.decide, basket.trial, "B", stop, reason="Minutes") for stop in stops}
    assert "was not judged at look 1" in said
    assert "add --look 1" in said
    first, *others = (event.details for event in basket.bench.events("refusal"))
    assert others == [first, first]
    monitor.decide(basket.trial, "B", "pause", reason="Minutes")
    monitor.decide(basket.trial, "B", "stop-for-safety", reason="Minutes", look=1)
    assert basket.status().subtrials[1].stopped


def test_a_stop_after_a_pause_on_another_subtrials_look_is_offered_both_looks(basket):
    basket.init(TWO, looks=[AT_4])
    basket.load(B=4)
    basket.load(A=4)
    monitor.decide(basket.trial, "B", "pause", reason="Minutes")
    said = refusal_of(monitor.decide, basket.trial, "B", "go", reason="Minutes")
    assert "--look 1" in said
    assert "--look 2" in said


@pytest.mark.parametrize(("arms", "noticed"), [(("drug", "placebo"), True), (("drug", "Drug", "", "NA"), False)])
def test_several_arms_in_a_single_arm_file_are_not_pooled_in_silence(bench, arms, noticed):
    basket = Basket(bench, "single-arm")
    basket.init(TWO)
    rows = [row | {"ARM": arms[n % len(arms)]} for n, row in enumerate(basket.rows({"A": 6, "B": 6}))]
    for said in (bench.load(rows).notices, monitor.analyse(basket.protocol(TWO), bench.csv(rows)).warnings):
        assert any("every patient counts as treated" in one for one in said) == noticed


def test_the_terminal_gives_the_reference_and_the_rate_to_beat(bench):
    basket = Basket(bench, "single-arm")
    subtrials = [{"id": "A", "size": 12, "margin": 0.3}, {"id": "B", "size": 12, "margin": 0, "reference_rate": 0.4}]
    basket.init(TWO, subtrials=subtrials)
    basket.load(A=12, B=4)
    screen = " ".join(in_process("results", *bench.options).stdout.split())
    # The odds of 15 to 85, times exp(0.3), are 0.2382.
    assert "Reference rate 15%, rate to beat 19.2% (the margin, 0.3, is a log odds ratio): A." in screen
    assert "Reference rate 40%, rate to beat 40%: B." in screen


def test_an_own_look_too_small_to_judge_is_refused_by_key(basket):
    fewest = 2 if basket.single_arm else 4
    for count, key in ((fewest - 1, "per_subtrial"), ({"A": fewest - 1, "B": fewest}, "per_subtrial.A")):
        (said,) = refusal_of(basket.init, TWO, looks=[{"per_subtrial": count}]).splitlines()
        assert f"looks[1].{key}: {fewest - 1} is too few" in said
    basket.init(TWO, looks=[{"per_subtrial": fewest}])


def test_joined_triggers_and_the_repeat_hint_keep_a_subtrials_name_whole(basket):
    name = "head and neck"
    basket.init({"A": 12, name: 12}, looks=[AT_4])
    trigger = f"4 outcomes in A; the end of {name}"
    assert basket.load(**{"A": 4, name: 12}).look_due == trigger
    assert str(LookIdentity(own=(("A", 4), (name, None)))) == f"the look planned for {trigger}"
    basket.correct(name)
    assert f"look --final --subtrial '{name}' --reason" in queries(basket)[0]


def test_page_one_labels_a_subtrial_that_was_not_judged(basket):
    basket.init(TWO, looks=[{"per_subtrial": {"A": 6}, "no_go": 0.99999}], subtrials=OWN_MARGINS)
    basket.load(A=6, B=6)
    reports = basket.trial.folder / "reports"
    closed = "".join(path.read_text() for path in reports.glob("closed/look*.html"))
    assert "Not judged" in closed
    assert "The question is whether " in closed
    assert basket.advice()["B"] == "continue"
    for folder in ("open", "closed"):
        text = "".join(path.read_text() for path in reports.glob(f"{folder}/*.html"))
        assert ("no baseline measures" in text) != basket.single_arm
