import html
import re
from dataclasses import replace
from datetime import timedelta

import pytest

import monitor
from monitor.service import runner
from monitor.trial import reproduce
from tests.builders import in_process, patients, refusal_of
from tests.product.freeze import FROZEN


def first_page(bench, number):
    return html.unescape(bench.page(number).partition("<section")[0])


def verdicts(bench, number=None):
    return [one.recommendation for one in monitor.results(bench.trial, number).subtrials]


@pytest.mark.slow
def test_a_correction_after_the_final_look_gets_a_verdict_beside_the_first(either):
    either.init(model={"method": "none"})
    rows = patients(effects=(2, 2))
    either.load([rows[0] | {"outcome": 50}, *rows[1:]])
    assert verdicts(either) == ["no-go", "go"]
    monitor.decide(either.trial, "A", "no-go", reason="Minute 1")
    first_report = either.page(1)

    assert any("Data have changed since look 1" in notice for notice in either.load(rows, reason="Typo").notices)
    assert [query.kind for query in monitor.status(either.trial).queries] == ["changed after final"]
    monitor.look(either.trial, reason="In between")
    monitor.look(either.trial, reason="On the corrected outcome", final=True)

    assert (verdicts(either, 1), verdicts(either, 3)) == (["no-go", "go"], ["go", "go"])
    found = monitor.status(either.trial)
    assert [(look.final, look.repeats) for look in found.looks] == [(True, None), (False, None), (True, 1)]
    assert not found.queries
    assert either.page(1) == first_report
    for words in (
        "a repeat of look 1",
        "not controlled",
        "A changes from No-go at look 1 to Go",
        "decided No-go after look 1",
    ):
        assert words in first_page(either, 3)
    assert "a repeat of look 1" in either.page(3, "open")
    assert "Look 3 has the present verdicts" in monitor.results(either.trial, 1).warnings[-1]
    assert "no data have changed" in refusal_of(monitor.look, either.trial, reason="Again", final=True)
    assert monitor.reproduce(either.trial, 3).ok


@pytest.mark.parametrize(
    "change",
    [
        lambda bench: monitor.retract(bench.trial, "P0-0", reason="Ineligible").warnings,
        lambda bench: monitor.withdraw(bench.trial, "P0-0", reason="Consent").warnings,
        lambda bench: bench.load([{"patient": "Late", "subtrial": "A", "arm": "active", "outcome": 5}]).notices,
        lambda bench: (
            monitor.amend(
                bench.trial,
                bench.protocol(arms={"treatment": ["placebo"], "control": ["active"]}),
                reason="The dictionary was wrong",
                recode=True,
            ).work.warnings
        ),
    ],
    ids=["retraction", "withdrawal", "late patient", "recoding"],
)
def test_every_kind_of_change_after_the_final_look_allows_a_repeat(bench, change):
    bench.init()
    bench.load(patients())
    assert not bench.load(patients()).notices
    assert "Data have changed" in " ".join(change(bench))
    monitor.look(bench.trial, reason="Changed", final=True)
    assert monitor.results(bench.trial).repeats == 1


def test_an_early_final_look_gives_its_information_and_not_the_planned_power(bench):
    monitor.init(bench.trial, FROZEN / "0001/demo.toml")
    sizes = dict.fromkeys(("early-pbc", "late-pbc", "parkinsons"), 8)
    bench.load(patients(sizes, (0.5, 0.5, 0.5)))
    monitor.look(bench.trial, reason="Funding ended", final=True)
    assert "20% of the planned information: the outcomes of 24 patients, of 120" in first_page(bench, 1)
    assert "early-pbc (8 of 40)" in first_page(bench, 1)
    assert "ended before the looks planned for 48 outcomes and 84 outcomes" in first_page(bench, 1)
    assert "Simulated power" not in bench.page(1)
    assert "planned power does not apply" in monitor.results(bench.trial).warnings[-1]


def test_a_corrected_subtrial_is_judged_again_when_another_is_reopened(bench):
    bench.init(model={"method": "none"})
    rows = patients((12, 14), effects=(2, 2))
    bench.load(rows[:24])
    monitor.decide(bench.trial, "A", "go", reason="Minute 1")
    monitor.amend(bench.trial, bench.protocol((12, 14), model={"method": "none"}), reason="Enlarge B")
    bench.load([rows[0] | {"outcome": 50}, *rows[1:]], reason="Checked")
    monitor.look(bench.trial, reason="B has ended", final=True)
    assert verdicts(bench) == ["no-go", "go"]


def test_superseded_looks_are_told_once_and_in_words(bench):
    bench.init(looks=[{"outcomes": 6}, {"outcomes": 12}])
    bench.load(patients()[:14])
    bench.load(patients())
    assert "never held: the look planned for 6 outcomes." in first_page(bench, 1)
    assert "never held" not in first_page(bench, 2)
    assert "fewer outcomes than planned" not in first_page(bench, 2)
    assert "the look planned for 6 outcomes" in in_process("status", *bench.options).stdout


def test_a_withdrawal_counts_from_its_date_and_then_brings_the_final_look(either):
    either.init()
    rows = patients()
    either.load([*rows[:-1], rows[-1] | {"outcome": "", "withdrawn_on": "2026-01-10"}])
    monitor.look(either.trial, reason="Before")
    either.now += timedelta(days=8)
    monitor.run_once(either.trial, settle=0)
    assert (monitor.status(either.trial).pending, either.looks()) == (1, [(1, False, 23)])
    either.now += timedelta(days=1)
    monitor.run_once(either.trial, settle=0)
    assert (monitor.status(either.trial).pending, either.looks()[1:]) == (0, [(2, True, 23)])
    assert monitor.report(either.trial, 1).closed.endswith("look-01-closed.html")


def test_a_failed_letter_shows_in_status_until_it_is_written(bench, monkeypatch):
    bench.init(looks=[{"outcomes": 12}])
    bench.load(patients()[:12])
    for name in "AB":
        with monkeypatch.context() as broken:
            broken.setattr(runner, "issue_letter", None)
            assert monitor.decide(bench.trial, name, "continue", reason="Minute 1").failures
        (waiting,) = monitor.status(bench.trial).waiting
        assert "sponsor's letter: attempt 1 failed" in waiting
        assert monitor.run_once(bench.trial, settle=0).work.letter
        assert not monitor.status(bench.trial).waiting


@pytest.mark.parametrize(("drift", "ok"), [(-1e-7, True), (-0.01, False)])
def test_a_probability_that_drifts_across_its_threshold_is_borderline(bench, monkeypatch, drift, ok):
    probability = bench.analyse(patients()).subtrials[0].probability
    bench.init(decision={"go": probability - 1e-8})
    bench.load(patients())
    real = reproduce.compute_look

    def on_another_processor(*arguments, **options):
        analysis = real(*arguments, **options)
        first, second = analysis.subtrials
        assert first.recommendation == "go"
        drifted = replace(first, probability=probability + drift, recommendation="no-go")
        return replace(analysis, subtrials=(drifted, second))

    monkeypatch.setattr(reproduce, "compute_look", on_another_processor)
    found = monitor.reproduce(bench.trial)
    assert (found.ok, found.borderline) == (ok, ok)
    assert ("borderline" in in_process("reproduce", *bench.options).stdout) == ok
    assert "borderline" not in monitor.audit_export(bench.trial)


def test_a_subtrial_named_like_the_total_keeps_its_rows(bench):
    sizes = {"All subtrials": 8, "B": 12}
    bench.init(sizes, adverse_events={"term": "term"})
    rows = patients(sizes)
    monitor.load(bench.trial, [bench.csv(rows), bench.csv([{"patient": "P0-1", "term": "Rash"}])])

    def cells(page, caption):
        table = page.partition(f"{caption}</h3>")[2].partition("</table>")[0]
        return dict(re.findall(r'<th scope="row">([^<]*)</th><td>([^<(]*[^<( ])', table))

    whole = "All subtrials together"
    assert cells(bench.page(1, "open"), "Completeness") == {
        "All subtrials": "8 of 8",
        "B": "12 of 12",
        whole: "20 of 20",
    }
    by_subtrial = cells(bench.page(1), "In each subtrial")
    assert (by_subtrial["All subtrials: any adverse event"], by_subtrial["B: any adverse event"]) == (
        "1 of 4",
        "0 of 6",
    )
    assert cells(bench.page(1), whole)["Any adverse event"] == "1 of 10"
