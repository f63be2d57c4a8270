from datetime import date

import pytest
from pydantic import ValidationError

import monitor
from tests.builders import refusal_of
from tests.model.test_twin import BINARY


@pytest.mark.parametrize(
    ("sections", "expected"),
    [
        ({"decision": {"margn": 1}}, 'decision.margn: is not a protocol key. Did you mean "margin"?'),
        ({"decision": {"s0": 1}}, "may belong under [model]"),
        ({"decision": {"go": 97.5}}, 'decision.go: found "97.5"'),
        ({"decision": {"margin": "0.25"}}, "decision.margin: found"),
        ({"decision": {"margin": float("nan")}}, "decision.margin: found"),
        ({"decision": {"min_per_arm": True}}, "decision.min_per_arm: found"),
        ({"decision": {"min_per_arm": 7}}, "decision.min_per_arm: 7 needs"),
        ({"endpoint": {"better": None}}, "endpoint.better: is missing"),
        ({"endpoint": {"sd": None}}, "endpoint.sd: is missing"),
        ({"endpoint": {"range": [5, 1]}}, "endpoint.range"),
        ({"endpoint": {"covariates": ["arm"]}}, "endpoint.covariates"),
        ({"endpoint": {"covariates": [f"z{n}" for n in range(51)]}}, "The limit is 50"),
        ({"endpoint": {"event": ["y"]}}, "endpoint.event: does not apply"),
        ({"endpoint": BINARY | {"sd": 1}}, "endpoint.sd: does not apply"),
        ({"endpoint": BINARY, "model": {"scale": "raw"}}, "model.scale: does not apply"),
        ({"endpoint": BINARY, "model": {"coefficients": "shared"}}, "model.coefficients"),
        ({"arms": {"control": ["Active "]}}, "arms.control"),
        ({"arms": {"control": []}}, "arms.control"),
        ({"trial": {"timezone": "Mars/Base"}}, "trial.timezone"),
        ({"subtrials": [{"id": "A", "size": 9}] * 2}, "subtrials[2].id"),
        ({"subtrials": [{"id": f"S{n}", "size": 9} for n in range(101)]}, "The limit is 100"),
        ({"looks": [{"outcomes": 10, "go": 0.5, "no_go": 0.5}]}, "looks[1].no_go"),
        ({"looks": [{"outcomes": 25}]}, "looks[1].outcomes: 25 can never come"),
        ({"looks": [{"outcomes_each": 13}]}, "looks[1].outcomes_each"),
        ({"looks": [{"go": 0.9}]}, "looks[1]: has no trigger"),
        ({"looks": [{"every": "3 months"}]}, "looks[1].every"),
        ({"looks": [{"on": date(2027, 1, 1), "every": "0 days"}]}, "looks[1].every"),
        ({"looks": [{"outcomes": 10}, {"outcomes": 10}]}, "looks[2].outcomes"),
        ({"columns": {"outcom": "Y"}}, 'Did you mean "outcome"?'),
        (
            {"endpoint": {"factors": ["group"]}, "columns": {"group": "arm"}},
            "columns.group: reads the same cells as arm",
        ),
        (
            {"endpoint": {"factors": ["group"]}, "columns": {"group": {"column": "arm", "where": {"visit": 1}}}},
            "columns.group: reads the same cells as arm",
        ),
        ({"columns": {"outcome": "arm"}}, "columns.outcome: reads the same cells as arm"),
        ({"model": {"slab_lower": 2}}, "model.slab_lower"),
        ({"files": {"encoding": "hex"}}, "files.encoding"),
    ],
)
def test_a_wrong_protocol_is_refused_by_key(bench, sections, expected):
    assert expected in refusal_of(monitor.read_protocol, bench.protocol(**sections))


def test_every_problem_is_listed_at_once(bench):
    file = bench.protocol(trial={"titel": "x"}, decision={"go": 2}, looks=[{"outcomes": 99, "colour": 1}])
    keys = [line.split(", ")[1].split(":")[0] for line in refusal_of(monitor.read_protocol, file).splitlines()]
    assert sorted(keys) == ["decision.go", "looks[1].colour", "looks[1].outcomes", "trial.titel"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_protocol_saved_by_notepad_opens(bench, encoding):
    text = monitor.template().replace("My basket trial", "Étude").replace("\n", "\r\n")
    assert monitor.read_protocol(bench.file(text.encode(encoding))).trial.title == "Étude"


def test_a_protocol_is_frozen(bench):
    plan = monitor.read_protocol(bench.protocol(columns={"outcome": "Y"}))
    with pytest.raises(ValidationError):
        plan.decision.go = 0.5
    with pytest.raises(TypeError):
        plan.columns["arm"] = plan.columns["outcome"]
