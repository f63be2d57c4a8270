"""Rules of the architecture that an import contract cannot hold."""

import ast
import inspect
import re

import pytest

import monitor
from monitor.access.handle import acting_as
from monitor.access.principal import Principal, Right
from monitor.common.phrasing import Phrasing, phrased_by
from monitor.endpoints.kinds import KINDS, kind_of
from monitor.protocol.kinds import KEYS_BY_KIND
from tests.builders import ROOT, patients, refusal_of

MAY_ASK_THE_KIND = ("endpoints/", "model/twin/", "protocol/plan.py", "protocol/kinds.py", "protocol/contradictions.py")
# Each of these tells the kinds apart: by name, or by a key that only one of them has.
ASKS_THE_KIND = re.compile(r"\.binary$|endpoint\.(type|sd|planning_sd|control_rate)$|(protocol|plan|old|new)\.kind$")


def sources(*exceptions):
    for path in sorted((ROOT / "monitor").rglob("*.py")):
        name = path.relative_to(ROOT / "monitor").as_posix()
        if not name.startswith(exceptions):
            yield name, ast.parse(path.read_text())


def texts_in(tree):
    """Every string but the docstrings."""
    docstrings = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    constants = (node for node in ast.walk(tree) if isinstance(node, ast.Constant) and id(node) not in docstrings)
    return [node for node in constants if isinstance(node.value, str)]


def questions_of_kind(tree):
    attributes = (ast.unparse(node) for node in ast.walk(tree) if isinstance(node, ast.Attribute))
    yield from filter(ASKS_THE_KIND.search, attributes)
    yield from (node.value for node in texts_in(tree) if node.value in KINDS)


def test_only_the_endpoints_the_twin_and_the_parser_ask_the_kind():
    assert len(list(questions_of_kind(ast.parse('p.endpoint.binary or p.endpoint.type == "binary"')))) == 3
    assert [(name, found) for name, tree in sources(*MAY_ASK_THE_KIND) for found in questions_of_kind(tree)] == []


def test_an_unknown_kind_is_an_error_and_never_a_default(bench):
    assert KINDS.keys() == KEYS_BY_KIND.keys()
    protocol = monitor.read_protocol(bench.protocol())
    ordinal = protocol.model_copy(update={"endpoint": protocol.endpoint.model_copy(update={"type": "ordinal"})})
    assert 'endpoint.type: found "ordinal"' in refusal_of(kind_of, ordinal)


def test_only_the_command_line_spells_its_flags_and_commands():
    spelled = re.compile(r"(?<![\w-])--[a-z]|`basket-monitor ")
    found = [
        f"{name}:{node.lineno}"
        for name, tree in sources("cli/", "common/phrasing.py")
        for node in texts_in(tree)
        if spelled.search(node.value) and "createdb" not in node.value  # That is another program's.
    ]
    assert found == []


def test_another_skin_names_options_in_its_own_way(bench):
    class Form(Phrasing):
        def option(self, name):
            return f"the {name} box"

    bench.init()
    bench.load(patients()[:1])
    corrected = [patients()[0] | {"outcome": 1}]
    with phrased_by(Form()):
        assert "with the reason box" in refusal_of(bench.load, corrected)
    assert "with --reason" in refusal_of(bench.load, corrected)


def use_cases():
    """Each public name that acts on a trial, with a stand-in for each argument that it needs."""
    for name in monitor.__all__:
        value = getattr(monitor, name)
        if isinstance(value, type) and issubclass(value, Exception):
            continue
        parameters = inspect.signature(value).parameters
        if "trial" in parameters:
            needed = {key: "x" for key, one in parameters.items() if one.default is one.empty and key != "trial"}
            yield pytest.param(value, needed, id=name)


@pytest.mark.parametrize(("use_case", "arguments"), list(use_cases()))
def test_every_use_case_checks_a_right_before_anything_else(bench, use_case, arguments):
    stranger = acting_as(bench.trial, Principal("Sam", frozenset()))
    assert refusal_of(use_case, stranger, **arguments).startswith("Sam: may not ")
    if "closed" in inspect.signature(use_case).parameters:
        blinded = acting_as(bench.trial, Principal("Sam", frozenset(Right) - {Right.READ_CLOSED}))
        assert "may not see what unblinds" in refusal_of(use_case, blinded, closed=True, **arguments)
    assert not bench.trial.folder.exists()


def test_the_trail_records_the_principal(bench):
    bench.init()
    monitor.load(
        acting_as(bench.trial, Principal("Sam", frozenset({Right.RECORD_DATA, Right.SUPPLY_ARMS}))),
        bench.csv(patients()[:1]),
    )
    assert [event.actor for event in bench.events("load")] == ["Sam"]
