"""Expected values are from an independent implementation by dense quadrature."""

import json
from dataclasses import replace

import pytest

import monitor
from monitor.trial.selfcheck import CASES, reference_misses


def check(folder):
    expected, plan = json.loads((folder / "expected.json").read_text()), monitor.read_protocol(folder / "protocol.toml")
    sampled = plan.endpoint.binary or plan.model.coefficients == "shared"
    for method, subtrials in expected["methods"].items():
        found = monitor.analyse(folder / "protocol.toml", folder / expected["data"], method=method)
        assert list(reference_misses(found, subtrials, sampled=sampled)) == []
    return found, subtrials


@pytest.mark.parametrize("case", ["paper-separate", "paper-shared", "vemurafenib", "sarcoma"])
def test_shipped_cases(case):
    check(CASES / case)


@pytest.mark.parametrize("case", ["opt", "actg175", "cdisc-pilot", "antidepressant", "indomethacin", "summit"])
def test_published_trials(shared, case):
    check(shared / "reference" / case)


@pytest.mark.parametrize("name", ["mean", "sd", "lower", "upper", "probability", "n_control"])
def test_the_comparison_can_fail(name):
    found, expected = check(CASES / "paper-separate")
    first = replace(found.subtrials[0], **{name: getattr(found.subtrials[0], name) - 0.01})
    (miss,) = reference_misses(replace(found, subtrials=(first, *found.subtrials[1:])), expected, sampled=False)
    assert name in miss
