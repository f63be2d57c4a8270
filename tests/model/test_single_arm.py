"""Single-arm baskets, against bhmbasket's printed results and against brute-force quadrature."""

from dataclasses import dataclass, field

import pytest
import tomlkit
from scipy.special import expit, logit

import monitor
from monitor.common.errors import NotComputable
from monitor.trial.selfcheck import CASES
from tests.builders import document, refusal_of
from tests.model import single_arm_quadrature as quadrature

ENDPOINT = {"type": "binary", "sd": None, "event": ["yes"], "no_event": ["no"], "reference_rate": 0.15}


def single_arm(bench, sizes, subtrials=(), *, endpoint=None, decision=None, **sections):
    """A protocol file. `subtrials` has further keys for the first few."""
    tables = document(
        sizes,
        trial={"design": "single-arm"},
        endpoint=ENDPOINT | (endpoint or {}),
        decision={"margin": None, "min_per_arm": 1} | (decision or {}),
        **sections,
    )
    if "arms" not in sections:
        del tables["arms"]
    for subtrial, keys in zip(tables["subtrials"], subtrials, strict=False):
        subtrial.update(keys)
    return bench.file(tomlkit.dumps(tables), ".toml")


def rows_of(counts):
    """From (events, patients) for subtrials A, B, ..."""
    return [
        {"patient": f"{name}{n}", "subtrial": name, "outcome": "yes" if n < events else "no"}
        for name, (events, size) in zip("ABCDE", counts, strict=False)
        for n in range(size)
    ]


def test_sarcoma_rates_are_those_that_bhmbasket_prints():
    printed = [0.151, 0.053, 0.127, 0.188, 0.205, 0.131, 0.177, 0.179, 0.130, 0.157]
    found = monitor.analyse(CASES / "sarcoma/protocol.toml", CASES / "sarcoma/patients.csv")
    assert [result.rate.mean for result in found.subtrials] == pytest.approx(printed, abs=0.003)


@dataclass(frozen=True)
class Case:
    counts: list
    model: dict = field(default_factory=dict)
    references: tuple = (0.15, 0.15, 0.15)
    margins: tuple = (0, 0, 0)
    better: str = "higher"


NO_RESPONDERS = [(0, 10), (0, 25), (0, 3)]
MIXED = [(0, 10), (8, 19), (2, 7)]
HARD = {
    "no responders": Case(NO_RESPONDERS),
    "only responders": Case([(10, 10), (25, 25), (3, 3)]),
    "1 beside 2,000": Case([(1, 1), (320, 2000), (0, 1)]),
    "none of 2,000": Case([(1, 1), (0, 2000), (3, 10)]),
    "gross conflict": Case([(0, 200), (200, 200), (3, 10)]),
    "vague mu": Case(MIXED, {"mu_sd": 100, "nex_sd": 100}),
    "no responders, mu_sd 10": Case(NO_RESPONDERS, {"mu_sd": 10, "nex_sd": 10}),
    "no responders, mu_sd 100": Case(NO_RESPONDERS, {"mu_sd": 100}),
    "only responders, nex_sd 100": Case([(10, 10), (4, 20), (3, 3)], {"nex_sd": 100}),
    "wide tau": Case(MIXED, {"tau_scale": 10}),
    "tight tau": Case(MIXED, {"tau_scale": 0.01}),
    "tight tau in conflict": Case([(10, 100), (90, 100), (0, 5)], {"tau_scale": 0.05}),
    "tight mu far from the data": Case([(40, 50), (45, 50), (5, 5)], {"mu_sd": 0.1, "tau_scale": 0.1}),
    "extreme references": Case([(1, 30), (28, 30), (0, 5)], references=(0.01, 0.99, 0.99)),
    "far from extreme references": Case([(30, 30), (0, 30), (5, 10)], references=(0.01, 0.99, 0.01)),
    "lower is better": Case(MIXED, references=(0.2, 0.5, 0.4), margins=(1, 0, -0.3), better="lower"),
    "a large unit": Case(MIXED, {"log_odds_unit": 5}, margins=(0, 1, 0.5)),
    "a small unit": Case(MIXED, {"log_odds_unit": 0.5, "effect_sd": 1.5}, margins=(0, 1, 0.5)),
}
# The stated accuracy. All but the probability and the rate are in posterior SDs.
IN_SDS = {"mean": 0.03, "sd": 0.03, "lower": 0.06, "upper": 0.06}


@pytest.mark.parametrize("name", HARD)
@pytest.mark.slow
def test_every_method_matches_quadrature(bench, name):
    case = HARD[name]
    keys = [
        {"reference_rate": rate, "margin": margin} for rate, margin in zip(case.references, case.margins, strict=True)
    ]
    sizes = [size for _, size in case.counts]
    protocol = single_arm(bench, sizes, keys, model=case.model, endpoint={"better": case.better})
    found = monitor.analyse(protocol, bench.csv(rows_of(case.counts)))
    expected = quadrature.posteriors(case.counts, case.references, quadrature.Priors(**case.model))
    for method, (edges, masses) in expected.items():
        for k, result in enumerate(found.subtrials):
            ours = result.methods[method]
            right = quadrature.summary(edges, masses[k], case.references[k], case.margins[k], case.better)
            for key, tolerance in IN_SDS.items():
                assert getattr(ours, key) == pytest.approx(right[key], abs=tolerance * right["sd"]), (method, k, key)
            assert ours.probability == pytest.approx(right["probability"], abs=0.005), (method, k)
            assert ours.rate.mean == pytest.approx(right["rate"], abs=0.003), (method, k)
            ends = expit([logit(case.references[k]) + end for end in (ours.lower, ours.upper)])
            assert (ours.rate.lower, ours.rate.upper) == pytest.approx(ends)


def test_a_prior_too_vague_to_integrate_is_an_error(bench):
    protocol = single_arm(bench, (10, 25, 3), model={"mu_sd": 5000, "method": "hierarchical"})
    with pytest.raises(NotComputable, match="so vague a prior"):
        monitor.analyse(protocol, bench.csv(rows_of(NO_RESPONDERS)))


def test_a_subtrial_of_only_responders_gets_a_go(bench):
    found = monitor.analyse(single_arm(bench, (6, 6)), bench.csv(rows_of([(6, 6), (0, 6)])))
    assert [result.recommendation for result in found.subtrials] == ["go", "no-go"]
    assert found.warnings == ()


@pytest.mark.parametrize(
    ("better", "method", "events", "way"),
    [
        ("higher", "none", 9, -1),
        ("higher", "exnex", 5, 1),
        ("higher", "hierarchical", 10, -1),
        ("lower", "discrepancy", 1, 1),
        ("lower", "none", 4, -1),
    ],
)
def test_the_tipping_point_is_the_least_extreme_count_that_crosses(bench, better, method, events, way):
    """`way` is +1 where more events among the missing would move the probability towards the threshold.

    Under vague priors, to move a subtrial's log odds is to move its reference the other way.
    """
    lost = 12
    reference = 0.2 if better == "higher" else 0.3
    settings = {"endpoint": {"better": better, "reference_rate": reference}}
    settings["model"] = {"method": method, "effect_sd": 30.0}
    known = rows_of([(events, 20), (5, 20)])

    def moved_by(count):
        move = logit((events + count) / (20 + lost)) - logit(events / 20)
        own = [{"reference_rate": float(expit(logit(reference) - move))}]
        return monitor.analyse(single_arm(bench, (20, 20), own, **settings), bench.csv(known)).subtrials[0]

    missing = [{"patient": f"L{n}", "subtrial": "A", "withdrawn_on": "2026-01-01"} for n in range(lost)]
    result = monitor.analyse(single_arm(bench, (20 + lost, 20), **settings), bench.csv(known + missing)).subtrials[0]
    point = result.tipping_point
    assert (point.missing_treatment, point.missing_control, point.events[1]) == (lost, 0, 0)
    assert moved_by(point.events[0]).recommendation != result.recommendation
    assert moved_by(point.events[0] - way).recommendation == result.recommendation


@pytest.mark.parametrize(
    ("sections", "expected"),
    [
        ({"arms": {}}, "arms: does not apply to a single-arm design"),
        ({"columns": {"arm": "group"}}, "columns.arm: does not apply"),
        ({"endpoint": {"covariates": ["age"]}}, "endpoint.covariates: does not apply"),
        ({"endpoint": {"factors": ["site"]}}, "endpoint.factors: does not apply"),
        ({"endpoint": {"control_rate": 0.2}}, "endpoint.control_rate: does not apply"),
        ({"endpoint": {"type": "continuous"}}, 'endpoint.type: is "continuous"'),
        ({"endpoint": {"reference_rate": None}}, "endpoint.reference_rate: is missing"),
        *(({"endpoint": {"reference_rate": rate}}, "endpoint.reference_rate: ") for rate in (-0.1, 0, 1, 15)),
        *(({"subtrials": [{}, {"reference_rate": rate}]}, "subtrials[2].reference_rate: ") for rate in (0, 1, 1.5)),
        (
            {"endpoint": {"reference_rate": None}, "subtrials": [{"reference_rate": 0.1}]},
            "subtrials[2].reference_rate: is missing",
        ),
        ({"looks": [{"per_subtrial": 11}]}, 'looks[1].per_subtrial: 11 can never come for "A"'),
        ({"looks": [{"per_subtrial": {"B": 21}}]}, 'looks[1].per_subtrial: 21 can never come for "B"'),
        ({"looks": [{"outcomes_each": 11}]}, "looks[1].outcomes_each: 11 can never come"),
    ],
)
def test_a_bad_protocol_is_refused_by_key(bench, sections, expected):
    assert expected in refusal_of(monitor.read_protocol, single_arm(bench, (10, 20), **sections))


def test_a_randomised_design_has_no_reference_rate(bench):
    protocol = bench.protocol(subtrials=[{"id": "A", "size": 12, "reference_rate": 0.2}])
    assert "subtrials[1].reference_rate: applies only to a single-arm" in refusal_of(monitor.read_protocol, protocol)
