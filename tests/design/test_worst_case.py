"""What "calibrated" means: the worst case, the real timing, and saying what alpha leaves out."""

import json
import math
from datetime import date

import pytest
from scipy import stats

import monitor
from tests.builders import ROOT, Bench, in_process, patients, refusal_of
from tests.reports.test_pages import first_page

ALPHA = 0.1
TRIALS = 400
NOISE = 3 * math.sqrt(2 * ALPHA * (1 - ALPHA) / TRIALS)
SIZES = (12, 60)
DESIGN = {"model": {"method": "hierarchical"}, "decision": {"margin": 0}}
SETTINGS = {"alpha": ALPHA, "trials": TRIALS, "workers": 1}


@pytest.fixture(scope="module")
def calibrated(tmp_path_factory):
    """A small subtrial that borrows from a large one, calibrated in each way."""
    bench = Bench(tmp_path_factory.mktemp("worst"))
    found = {}
    for control in ("worst", "global"):
        out = bench.folder / f"{control}.toml"
        found[control] = out, monitor.calibrate(bench.protocol(SIZES, **DESIGN), control=control, out=out, **SETTINGS)
    return found


@pytest.mark.slow
def test_the_worst_case_holds_where_the_global_one_does_not_and_says_so(calibrated):
    rates = {
        control: max(
            run.subtrials[0].go for run in monitor.simulate(out, [[0, 0.35], [0, 0.7]], trials=TRIALS, seed=9).runs
        )
        for control, (out, _) in calibrated.items()
    }
    assert rates["worst"] < ALPHA + NOISE < rates["global"]
    _, found = calibrated["global"]
    assert found.confirmed
    assert found.scenarios[0].wrong_go == pytest.approx(ALPHA, abs=NOISE)
    assert found.worst_wrong_go > rates["global"] - 2 * NOISE
    assert "holds where no subtrial works" in found.warnings[0]
    assert found.max_benefit == 2 * 0.4


def test_reports_state_the_limits_beside_alpha(calibrated, bench):
    out, found = calibrated["global"]
    monitor.init(bench.trial, out)
    bench.load(patients(SIZES))
    assert f"it reaches {found.worst_wrong_go:.1%}" in first_page(bench.page(1))
    for text in ("if the residual SD is really 0.8", "covers the truth", "A, when 1 of 2 works"):
        assert text in bench.page(1)
    report = bench.folder / "design.html"
    monitor.simulate(calibrated["worst"][0], [[0, 0]], methods=["hierarchical", "none"], trials=20, report=report)
    summary = report.read_text().partition("What was simulated")[0]
    for text in ("When 1 of 2 works, borrowing costs", "no better than 0.8", "not at thresholds calibrated for it"):
        assert text in summary
    assert "No borrowing (not calibrated)" in report.read_text()


@pytest.mark.slow
def test_a_low_limit_is_warned_of_and_a_given_scenario_and_sd_are_held(bench):
    options = {"max_benefit": 0.1, "scenarios": [[0, 0.6]], "sds": [0.6]}
    found = monitor.calibrate(bench.protocol(SIZES, **DESIGN), **options, **SETTINGS)
    held = {(one.effects, one.assumed): one.wrong_go for one in found.scenarios}
    assert max(held[(0, 0.6), 0.4], held[(0, 0.6), 0.6]) == pytest.approx(ALPHA, abs=NOISE)
    assert found.still_rising
    assert "still rising" in found.warnings[0]


@pytest.mark.slow
def test_a_target_beyond_the_limit_and_options_dropped_in_recalibrating_are_warned_of(bench):
    out = bench.folder / "out.toml"
    settings = SETTINGS | {"trials": 100}
    protocol = bench.protocol((12, 12), model={"method": "hierarchical"})
    first = " ".join(monitor.calibrate(protocol, target=2, sds=[0.5], error="family", out=out, **settings).warnings)
    assert "hopes for is better than the calibration's limit" in first
    assert "at least one gets a Go" in first
    again = " ".join(monitor.calibrate(out, target=0.7, **settings).warnings)
    assert "earlier calibration had --error family, --max-benefit 1 and --sd 0.5" in again
    assert "hopes for" not in again


def test_a_fixed_threshold_that_no_simulation_met_is_warned_of(bench):
    protocol = bench.protocol(
        trial={"start": date(2027, 1, 4)},
        subtrials=[{"id": "A", "size": 12, "per_month": 6}],
        decision={"margin": 0},
        looks=[{"on": date(2037, 1, 4), "go": 0.999}],
    )
    assert "looks[1] never came in simulation" in monitor.calibrate(protocol, **SETTINGS).warnings[0]


def test_the_null_is_the_protocols_then_the_calibrations_then_zero(bench):
    def null(**decision):
        return monitor.simulate(bench.protocol((12,), decision=decision), [[0.2]], trials=5).null

    assert (null(), null(null=0.25)) == (0, 0.25)
    out = bench.folder / "out.toml"
    for decision in ({}, {"null": 0.25}):
        monitor.calibrate(bench.protocol((12,), decision=decision), null=0.2, out=out, **SETTINGS)
        run = monitor.simulate(out, [[0.2]], trials=100)
        assert (run.null, run.any_wrong_go) == (0.2, run.subtrials[0].go)
        assert monitor.read_protocol(out).calibration_state == "calibrated"
    assert (
        monitor.read_protocol(bench.file(out.read_text().replace("null = 0.2", "null = 0.1", 1))).calibration_state
        == "stale"
    )


def test_a_calibration_from_before_the_search_stays_valid_and_is_called_narrower(bench):
    monitor.init(bench.trial, ROOT / "tests/product/frozen/0001/demo.toml")
    bench.load(patients({"early-pbc": 8}, (0.5,)))
    monitor.look(bench.trial, reason="Review")
    assert monitor.status(bench.trial).calibration == "calibrated"
    assert "narrower search" in bench.page(1)
    assert "the one that favours borrowing" in bench.page(1)


@pytest.mark.parametrize("shape", ["obrien-fleming", "pocock"])
@pytest.mark.slow
def test_without_borrowing_the_nominal_level_is_alpha_at_any_timing(bench, shape):
    def protocol(counts, **decision):
        decision = {"margin": 0, "spending": "obrien-fleming"} | decision
        return bench.protocol((200,), decision=decision, looks=[{"outcomes": count} for count in counts])

    out = bench.folder / "out.toml"
    found = monitor.calibrate(protocol((60, 120)), alpha=ALPHA, shape=shape, trials=1500, workers=1, out=out)
    noise = 3 * math.sqrt(ALPHA * (1 - ALPHA) / 1500)
    assert found.nominal_alpha == pytest.approx(ALPHA, abs=noise)
    written = monitor.read_protocol(out)
    assert (written.decision.spending, written.calibration_state) == (shape, "calibrated")
    otherwise = protocol((30, 110, 150, 190), spending=shape, nominal_alpha=ALPHA)
    assert monitor.simulate(otherwise, [[0]], trials=1500, workers=1).any_wrong_go == pytest.approx(ALPHA, abs=noise)


@pytest.mark.slow
def test_size_finds_the_t_tests_sample_size(bench):
    def power(patients):
        shift = 0.2 / (0.4 * math.sqrt(4 / patients))
        return stats.nct.sf(stats.t.isf(ALPHA, patients - 2), patients - 2, shift)

    expected = next(patients for patients in range(6, 500, 2) if power(patients) >= 0.8)
    protocol = bench.protocol((20,), model={"method": "none"}, decision={"margin": 0})
    words = ["--alpha", ALPHA, "--power", 0.8, "--target", 0.2, "--trials", 3000, "--workers", 1, "--json"]
    found = json.loads(in_process("size", protocol, *words).stdout)
    # At 3,000 trials, the threshold and the power together put a standard error of 4% on the size.
    assert found["sizes"]["A"] == pytest.approx(expected, rel=0.12)
    assert power(found["sizes"]["A"]) == pytest.approx(found["power"], abs=0.04)


@pytest.mark.slow
def test_size_keeps_proportions_scales_looks_and_has_its_power_on_fresh_seeds(bench):
    looks = [{"outcomes": 15, "go": 0.99}]
    out = bench.folder / "sized.toml"
    protocol = bench.protocol((10, 20), decision={"margin": 0}, looks=looks)
    found = monitor.size(protocol, alpha=0.2, power=0.8, target=0.3, working=1, trials=300, workers=1, out=out)
    sized = monitor.read_protocol(out)
    small, large = sized.sizes
    assert (found.sizes, large, sized.looks[0].outcomes) == ({"A": small, "B": large}, 2 * small, 1.5 * small)
    assert sized.calibration_state == "calibrated"
    fresh = monitor.simulate(out, [[0.3, 0]], trials=1000, seed=5, workers=1).subtrials[0].go
    assert fresh == pytest.approx(0.8, abs=3 * math.sqrt(0.16 / 300 + 0.16 / 1000))


def test_what_cannot_be_sized_is_refused(bench):
    for options, expected in (
        ({"power": 0.8}, "--target: is missing"),
        ({"power": 0.8, "target": 1e-4}, "--target: is so near the null"),
        ({"power": 80, "target": 1}, "--power: found 80"),
        ({"power": 0.8, "target": 1, "working": 3}, "--working: found 3"),
    ):
        assert expected in refusal_of(monitor.size, bench.protocol(), alpha=ALPHA, **options)
