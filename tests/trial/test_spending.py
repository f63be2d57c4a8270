"""Go thresholds that follow information, at live looks."""

import html
import io
from dataclasses import replace
from datetime import UTC, date, datetime
from statistics import NormalDist

import pytest
import tomlkit
from pypdf import PdfReader
from scipy.stats import binom

import monitor
from monitor.design.count_rules import count_rules
from monitor.design.foresight import FinalThresholds
from monitor.model import spending
from monitor.protocol.accrual import Accrual
from monitor.protocol.rule import Thresholds
from monitor.protocol.vocabulary import Shape
from monitor.reports import pdf, wording
from monitor.service import runner
from monitor.trial import reproduce
from tests.builders import document, in_process, patients, refusal_of
from tests.product.freeze import FROZEN, thaw
from tests.trial.baskets import SINGLE_ARM

OBF = {"spending": "obrien-fleming"}
POCOCK = {"spending": "pocock"}
PHI = NormalDist().cdf


def at(*counts):
    return [{"outcomes": count} for count in counts]


def rows(*counts, sd=0.4):
    everyone = patients([60] * len(counts), [0.5] * len(counts), sd=sd)
    return [row for k, n in enumerate(counts) for row in [r for r in everyone if r["subtrial"] == chr(65 + k)][:n]]


def result(bench, number=None, k=0):
    return monitor.results(bench.trial, number).subtrials[k]


def thresholds(bench, k=0):
    return [result(bench, number, k).threshold for number, _, _ in bench.looks()]


def expected(*counts, size=40, shape=Shape.POCOCK, level=0.025, earlier=(), last=False):
    """The threshold at the last of these counts. The recursion has its own tests."""
    plan = spending.Spending(shape, level, size)
    for count in counts:
        earlier = spending.with_next_test(plan, earlier, count, last=last and count == counts[-1])
    return pytest.approx(earlier[-1].threshold, abs=1e-9)


def page(bench, number, audience="closed"):
    return " ".join(html.unescape(bench.page(number, audience)).split())


def all_reproduce(bench):
    return all(monitor.reproduce(bench.trial, number).ok for number, _, _ in bench.looks())


def single_arm(bench, size, **sections):
    tables = document((size,), **SINGLE_ARM, **sections)
    del tables["arms"]
    return bench.file(tomlkit.dumps(tables), ".toml")


@pytest.fixture
def failing(monkeypatch):
    """A look fails for as long as this set holds the number of patients in its data cut."""
    sizes = set()
    real = runner.compute_look

    def compute(look, data, **options):
        if len(data.cut.patients) in sizes:
            raise monitor.NotComputable("This cut cannot be fitted.")
        return real(look, data, **options)

    monkeypatch.setattr(runner, "compute_look", compute)
    return sizes


@pytest.mark.parametrize(
    ("decision", "counts", "early_final", "printed"),
    [
        (OBF, (10, 30, 40), False, (4.3326, 2.3398, 2.0118)),  # gsDesign
        (POCOCK, (16, 28), False, (2.2239, 2.3051)),  # rpact
        (OBF, (12, 22, 36), True, (3.9286, 2.8079, 1.9707)),
    ],
)
def test_live_looks_have_the_printed_boundaries(bench, decision, counts, early_final, printed):
    bench.init((40,), decision=decision, looks=at(9, 20))  # Each load overshoots its look.
    for count in counts:
        bench.load(rows(count))
    if early_final:
        monitor.look(bench.trial, reason="Funding ended", final=True)
    assert list(map(NormalDist().inv_cdf, thresholds(bench))) == pytest.approx(printed, abs=1e-4)
    assert result(bench, 1).information == counts[0] / 40
    assert all_reproduce(bench)


def test_each_subtrial_follows_its_own_information(bench):
    bench.init((40, 40, 40), decision=POCOCK, looks=at(30, 50))
    bench.load(rows(26, 4, 0))
    bench.load(rows(42, 4, 10))
    bench.load(rows(42, 40, 40))
    assert thresholds(bench, 0) == [expected(26), expected(26, 42), expected(26, 42)]
    assert thresholds(bench, 1) == [expected(4), expected(4), expected(4, 40)]  # It spends though not evaluable.
    assert thresholds(bench, 2) == [None, expected(10), expected(10, 40)]
    assert "Go above each subtrial's own threshold (98.13% to 99.60%" in page(bench, 1)
    assert "not controlled" not in page(bench, 3)
    assert "65%    98.13%" in in_process("results", *bench.options, 1).stdout


def test_a_subtrial_that_ends_short_spends_the_rest_and_a_stopped_one_nothing(bench):
    bench.init((20, 40, 40), decision=POCOCK, looks=at(30, 50))
    bench.load(rows(10, 10, 10))
    monitor.decide(bench.trial, "C", "no-go", reason="Futile")
    everyone = rows(20, 22, 10)
    everyone[19] |= {"outcome": "", "withdrawn_on": "2025-12-01"}
    bench.load(everyone)
    assert result(bench, 2).threshold == expected(10, 19, size=20, last=True)
    assert thresholds(bench, 2) == [expected(10), None]


def test_looks_without_a_go_and_unplanned_looks_spend_nothing(bench):
    bench.init((40,), decision=POCOCK, looks=[{"outcomes": 10, "go": False, "no_go": 0.01}, *at(20)])
    bench.load(rows(10))
    bench.load(rows(14))
    monitor.look(bench.trial, reason="Asked for")
    bench.load(rows(20))
    assert thresholds(bench) == [None, None, expected(20)]
    assert "10 outcomes (gives no Go); 20 outcomes" in page(bench, 1, "open")
    assert "(Pocock spending)" in page(bench, 1, "open")


def test_own_looks_spend_for_their_subtrial_alone(bench):
    bench.init((40, 40), decision=POCOCK | {"final": "each"}, looks=[{"per_subtrial": 12}])
    for counts in ((12, 8), (20, 14), (40, 20), (40, 40)):
        bench.load(rows(*counts))
    assert thresholds(bench, 0) == [expected(12), None, expected(12, 40), None]
    assert thresholds(bench, 1) == [None, expected(14), None, expected(14, 40)]
    assert "The rule for A: Go above 98.96%" in page(bench, 1)


def test_waiting_looks_spend_in_turn_and_a_superseded_one_does_not(bench):
    bench.init((40,), decision=POCOCK, looks=at(8, 10, 20))
    bench.load(rows(12), run=False)
    bench.load(rows(24), run=False)
    monitor.run_once(bench.trial, settle=0)
    assert thresholds(bench) == [expected(12), expected(12, 24)]
    assert all_reproduce(bench)


@pytest.mark.parametrize("retaken", [False, True])
def test_a_failed_look_spends_nothing(bench, failing, retaken):
    bench.init((40,), decision=POCOCK, looks=at(10, 20))
    failing.add(10)
    assert monitor.load(bench.trial, bench.csv(rows(10))).work.failures
    monitor.load(bench.trial, bench.csv(rows(14 if retaken else 20)))
    if retaken:
        monitor.look(bench.trial, reason="In its place")
    assert thresholds(bench) == [expected(14 if retaken else 20)]


def test_a_look_that_succeeds_out_of_turn_moves_no_threshold(bench, failing):
    bench.init((40, 40), decision=POCOCK, looks=[{"per_subtrial": 10}, {"per_subtrial": 20}])
    failing.add(20)
    monitor.load(bench.trial, bench.csv(rows(10, 10)))
    monitor.load(bench.trial, bench.csv(rows(20, 12)))
    failing.clear()
    bench.load(rows(40, 40))
    both = [spending.with_next_test(spending.Spending(Shape.POCOCK, 0.025, 40), (), n, last=False)[0] for n in (10, 20)]
    assert thresholds(bench) == [expected(20), expected(10), expected(40, earlier=tuple(both))]
    assert all_reproduce(bench)


def test_amendments_take_past_thresholds_as_they_were(bench):
    bench.init((40,), looks=[{"outcomes": 10, "go": 0.995}, *at(20, 30)])
    bench.load(rows(10))
    looks = [*at(10, 20), {"outcomes": 30, "go": False}]
    done = monitor.amend(bench.trial, bench.protocol((40,), decision=POCOCK, looks=looks), reason="To spend")
    assert ("looks[3].go", None, False) in [(one.key, one.old, one.new) for one in done.differences]
    assert "decision.spending" in done.rules_changed
    bench.load(rows(20))
    larger = bench.protocol((50,), decision=POCOCK | {"nominal_alpha": 0.03}, looks=looks)
    monitor.amend(bench.trial, larger, reason="Larger")
    bench.load(rows(50))
    first = spending.Test(10, NormalDist().inv_cdf(0.995))
    second = spending.Test(20, result(bench, 2).boundary.z)
    final = expected(50, size=50, level=0.03, earlier=(first, second))
    assert thresholds(bench) == [0.995, expected(20, earlier=(first,)), final]
    assert all_reproduce(bench)


@pytest.mark.parametrize("at_final", [20, 30])
def test_a_repeated_final_look_keeps_its_threshold(bench, at_final):
    bench.init((40,), decision=POCOCK, looks=at(20))
    bench.load(rows(20))
    bench.load(rows(at_final))
    monitor.look(bench.trial, reason="Funding ended", final=True)
    bench.load(rows(40))
    monitor.look(bench.trial, reason="More came", final=True)
    assert thresholds(bench)[1:] == [expected(20, 30, last=True) if at_final > 20 else expected(20)] * 2
    assert page(bench, 3).count("error rate is not controlled") == 1


def test_a_subtrial_enlarged_after_it_spent_everything_is_flagged(bench):
    bench.init((20, 40), decision=POCOCK, looks=at(30))
    bench.load(rows(20, 10))
    monitor.amend(bench.trial, bench.protocol((30, 40), decision=POCOCK, looks=at(30)), reason="Larger")
    bench.load(rows(30, 40))
    assert thresholds(bench) == [pytest.approx(0.975)] * 2
    assert "Outcomes have been added in A since" in page(bench, 2)


def test_a_go_outranks_a_no_go_above_it(bench):
    bench.init((40,), decision=POCOCK | {"nominal_alpha": 0.45}, looks=[{"outcomes": 30, "no_go": 0.9999999}])
    bench.load(rows(30))
    found = result(bench)
    assert found.threshold < found.probability < found.thresholds.no_go
    assert found.recommendation == "go"
    assert "failing that No-go below" in page(bench, 1)


@pytest.mark.parametrize(
    ("sections", "key"),
    [
        ({"decision": OBF, "looks": [{"outcomes": 10, "go": 0.99}]}, "looks[1].go"),
        ({"decision": OBF, "looks": [{"outcomes": 10, "go": True}]}, "looks[1].go"),
        ({"looks": [{"outcomes": 10, "go": 0}]}, "looks[1].go"),
        ({"decision": {"spending": "linear"}}, "decision.spending"),
        ({"decision": {"nominal_alpha": 0.02}}, "decision.nominal_alpha"),
        ({"decision": OBF | {"nominal_alpha": 1}}, "decision.nominal_alpha"),
    ],
)
def test_refusals_name_the_key(bench, sections, key):
    assert f"{key}:" in refusal_of(monitor.read_protocol, bench.protocol(**sections))


def test_analyse_and_released_results_have_a_threshold_and_information(bench):
    found = bench.analyse(rows(10, 12), (40, 40), decision=OBF | {"go": 0.9}).subtrials[0]
    assert (found.threshold, found.information) == (0.9, 0.25)
    thaw(FROZEN / "0001.sql.xz", bench.folder)
    trial = monitor.Trial(bench.folder)
    monitor.upgrade(trial)
    sizes = monitor.read_protocol(bench.file(monitor.protocol_text(trial), ".toml")).sizes
    for one, size in zip(monitor.results(trial, 1).subtrials, sizes, strict=True):
        assert one.threshold == one.thresholds.go is not None
        assert one.information == one.analysed / size


@pytest.mark.parametrize(
    ("z", "shown"), [(2.0118, "97.79%"), (2.8079, "99.75%"), (4.3326, "99.99926%"), (8.0, "99.999999+%")]
)
def test_a_computed_threshold_is_rounded_but_never_to_certainty(z, shown):
    assert wording.threshold(PHI(z)) == shown
    assert wording.probability(0.63123, Thresholds(PHI(z))) == "63.1%"
    assert wording.probability(1.0, Thresholds(PHI(z))).startswith(">99.9")


def test_page_one_is_one_page_when_six_thresholds_differ(bench):
    bench.init([40] * 6, decision=OBF, looks=[{"outcomes": 90, "no_go": 0.1}])
    bench.load(rows(8, 12, 16, 20, 24, 28))
    assert "The evidence follows" in PdfReader(io.BytesIO(pdf.as_pdf(bench.page(1)))).pages[0].extract_text()


QUARTERLY = {"on": date(2026, 1, 1), "every": "3 months"}


@pytest.mark.parametrize(
    ("looks", "per_month", "foreseen"),
    [
        (at(20, 50), None, (25,)),
        (at(20, 50), (3, 1), (32,)),
        ([{"outcomes": 50, "go": False}], None, ()),
        ([{"per_subtrial": 8}, {"per_subtrial": 30}], None, (30,)),
        ([{"outcomes_each": 20}, {"enrolled": 60}], None, (20, 30)),
        ([QUARTERLY], (3, 3), (19, 28, 37)),
        ([QUARTERLY], None, ()),
        ([{"deaths": 3}], None, ()),
    ],
)
def test_the_final_threshold_foresees_the_looks_to_come(bench, looks, per_month, foreseen):
    tables = document((40, 40), decision=POCOCK, looks=looks, conduct={"died_on": "DIED"})
    for subtrial, pace in zip(tables["subtrials"], per_month or (), strict=False):
        subtrial["per_month"] = pace
    protocol = monitor.read_protocol(bench.file(tomlkit.dumps(tables), ".toml"))
    accrual = [Accrual(name, 40, 10, 10, 0, stopped=False) for name in "AB"]
    so_far = (spending.Test(10, 2.5),)
    finals = FinalThresholds(protocol, accrual, {"A": so_far}, datetime(2026, 1, 1, tzinfo=UTC))
    assert finals.of(0, 38).go == expected(*foreseen, 38, earlier=so_far, last=True)


def responders(events, count):
    return [{"patient": f"P{i}", "subtrial": "A", "outcome": "yes" if i < events else "no"} for i in range(count)]


def test_a_prediction_loses_patients_as_planned(bench):
    """3 of 10 is no Go, and neither is 3 of 11. So a Go needs the last patient to stay, and to respond."""
    decision = POCOCK | {"margin": 0, "nominal_alpha": 0.07}
    sections = {"model": {"predictive_draws": 4000}, "simulation": {"dropout": 0.5}, "decision": decision}
    monitor.init(bench.trial, single_arm(bench, 11, looks=[{"outcomes": 10, "go": False}], **sections))
    bench.load(responders(3, 10))
    found = result(bench)
    error = binom.std(4000, found.rate.mean / 2) / 4000
    assert found.predictive.probability == pytest.approx(found.rate.mean / 2, abs=4 * error)
    assert all_reproduce(bench)


def test_a_prediction_stored_without_dropout_still_reproduces(bench, monkeypatch):
    real = reproduce.compute_look
    monkeypatch.setattr(
        runner, "compute_look", lambda look, data, **more: real(look, replace(data, predicts_dropout=False), **more)
    )
    bench.init((40,), looks=at(12), model={"predictive_draws": 100}, simulation={"dropout": 0.5})
    bench.load(rows(12))
    assert result(bench).predictive.dropout == 0
    assert all_reproduce(bench)


@pytest.mark.parametrize("fewer", [0, 1])
def test_the_count_rules_are_those_of_the_live_trial(bench, fewer):
    protocol = single_arm(bench, 30, decision=OBF | {"margin": 0}, looks=at(15), model={"method": "none"})
    interim, final = count_rules(monitor.read_protocol(protocol))
    assert interim.exact and final.exact
    monitor.init(bench.trial, protocol)
    bench.load(responders(interim.go - fewer, 15))
    assert result(bench).recommendation == ("continue" if fewer else "go")
