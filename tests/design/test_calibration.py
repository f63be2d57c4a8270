import math

import pytest

import monitor
from monitor.design.scenarios import NullScenarios
from tests.builders import ROOT, patients, refusal_of
from tests.model.test_twin import BINARY


@pytest.mark.parametrize(("shape", "classical"), [("pocock", [2.289] * 3), ("obrien-fleming", [3.471, 2.454, 2.004])])
@pytest.mark.slow
def test_finds_the_classical_boundaries(bench, shape, classical):
    looks = [{"outcomes": count, "go": 0.99} for count in (200, 400)]
    protocol = bench.protocol((600,), model={"method": "none"}, decision={"margin": 0}, looks=looks)
    found = monitor.calibrate(protocol, alpha=0.025, shape=shape, trials=2000, workers=1)
    # The standard error of the last z is that of the rate, over the normal density there.
    error = math.sqrt(0.025 * 0.975 / 2000) / 0.06
    assert found.z == pytest.approx(classical, rel=3 * error / classical[-1])
    assert [z / found.z[-1] for z in found.z] == pytest.approx([z / classical[-1] for z in classical], abs=0.002)
    assert found.confirmed


@pytest.mark.parametrize(
    ("endpoint", "target", "error"), [({}, 0.6, "family"), (BINARY | {"control_rate": 0.3}, 1.5, "subtrial")]
)
@pytest.mark.slow
def test_a_calibrated_protocol_holds_its_rate_keeps_its_comments_and_can_go_stale(bench, endpoint, target, error):
    source = bench.protocol((30, 30), endpoint=endpoint, decision={"margin": 0, "go": 0.6})
    source.write_text("# My note\n" + source.read_text().replace("go = 0.6", "go = 0.6 # to be calibrated"))
    out = bench.folder / "calibrated.toml"
    found = monitor.calibrate(source, alpha=0.1, error=error, target=target, trials=400, out=out, workers=1)
    assert out.read_text().startswith("# My note\n")
    assert f"go = {found.go[-1]} # to be calibrated" in out.read_text()
    runs = monitor.simulate(out, [one.effects for one in found.scenarios], trials=400, seed=99, workers=1).runs
    worst = max(run.any_wrong_go if error == "family" else run.subtrials[0].go for run in runs)
    assert worst == pytest.approx(0.1, abs=3 * math.sqrt(2 * 0.09 / 400))

    def state(old, new):
        return monitor.read_protocol(bench.file(out.read_text().replace(old, new, 1))).calibration_state

    assert [state("Test", "Renamed"), state("size = 30", "size = 32"), state("margin = 0", "margin = 0.1")] == [
        "calibrated",
        "stale",
        "stale",
    ]


@pytest.mark.slow
def test_no_go_rules_earn_no_credit(bench):
    def thresholds(**rule):
        protocol = bench.protocol((24,), model={"method": "none"}, looks=[{"outcomes": 12, "go": 0.99, **rule}])
        return monitor.calibrate(protocol, alpha=0.1, null=0.25, trials=300).go

    assert thresholds(no_go=0.6) == thresholds()


def test_the_grid_has_every_set_of_null_subtrials_up_to_the_limit(bench):
    space = NullScenarios(monitor.read_protocol(bench.protocol((12, 40, 40))), [0.2] * 3, 0.8, [0.4, 0.8])
    grid = space.grid()
    # The two of 40 are alike, so which of them is null makes no new scenario.
    assert {one.nulls for one in grid} == {(a, b, c) for a in (0, 1) for b in (0, 1) for c in range(b + 1) if a or b}
    assert {one.assumed for one in grid} == {0.4, 0.8}
    assert (min(min(one.benefits) for one in grid), max(max(one.benefits) for one in grid)) == (0.2, 1.0)
    assert all(any(near.nulls) for one in grid for near in space.neighbours(one))


def test_many_subtrials_make_a_grid_of_bounded_size(bench):
    space = NullScenarios(monitor.read_protocol(bench.protocol(range(20, 60))), [0] * 40, 0.8, [0.4])
    assert len({one.nulls for one in space.grid()}) <= 15


def test_what_cannot_be_calibrated_is_refused(bench):
    assert "Give at least 10,000" in refusal_of(monitor.calibrate, bench.protocol(), alpha=0.001, trials=500)
    assert "--target" in refusal_of(monitor.calibrate, bench.protocol(), alpha=0.1, null=0.3, target=0.3)
    for options, expected in (
        ({"scenarios": [[0]]}, "--scenario: has 1 value"),
        ({"scenarios": [[1, 1]]}, "no Go in it is wrong"),
        ({"sds": [0]}, "--sd: found 0"),
        ({"sds": [math.nan]}, "--sd: found nan"),
        ({"control_rates": [0.3]}, "Give --sd instead"),
        ({"max_benefit": -1}, "--max-benefit"),
        ({"control": "best"}, "--control"),
    ):
        assert expected in refusal_of(monitor.calibrate, bench.protocol(), alpha=0.1, **options)
    assert "endpoint.control_rate" in refusal_of(monitor.calibrate, bench.protocol(endpoint=BINARY), alpha=0.1)


@pytest.mark.slow
def test_the_demo_is_calibrated_and_an_edited_copy_says_so_in_its_report(bench):
    assert monitor.read_protocol(ROOT / "templates/demo.toml").calibration_state == "calibrated"
    monitor.init(
        bench.trial, bench.file((ROOT / "templates/demo.toml").read_text().replace("margin = 0.25", "margin = 0.2"))
    )
    bench.load(patients({"early-pbc": 8}, (0.5,)))
    monitor.look(bench.trial, reason="End", final=True)
    assert "calibration is stale" in bench.page(1)
    assert "Simulated error rates" not in bench.page(1)


@pytest.mark.slow
def test_a_null_far_below_the_margin_gives_no_lenient_early_look_and_is_warned_of(bench):
    protocol = bench.protocol((400,), model={"method": "none"}, looks=[{"outcomes": 100, "go": 0.99, "no_go": 0.6}])
    found = monitor.calibrate(protocol, alpha=0.025, trials=400, workers=1)
    assert found.go[0] == found.go[1] < 0.5
    assert ["--null 0.25" in found.warnings[0], "no_go is not below" in found.warnings[1]] == [True, True]
    # At the margin the probability is uniform, so the final look alone would give a Go this often.
    assert found.go_at_margin > 1 - found.go[1]
