"""What released programs and stored trials rely on. Lines may be added to public_api.txt, but never changed."""

import dataclasses
import inspect
import lzma
import sqlite3
import typing
from contextlib import closing
from pathlib import Path

import pytest
import typer

import monitor
from monitor.cli.app import app
from monitor.protocol.parse import sections_in
from monitor.protocol.plan import Protocol
from tests.product.test_docs import commands

HERE = Path(__file__).parent


def parameters(name, function):
    for position, one in enumerate(inspect.signature(function).parameters.values()):
        default = "" if one.default is one.empty else "=..." if callable(one.default) else f"={one.default!r}"
        yield f"{name}({'*' if one.kind is one.KEYWORD_ONLY else position}, {one.name}{default})"


def result_keys(kind):
    for argument in typing.get_args(kind):
        yield from result_keys(argument)
    if dataclasses.is_dataclass(kind):
        for name, inner in typing.get_type_hints(kind).items():
            yield f"{kind.__name__}.{name}"
            yield from result_keys(inner)


def protocol_keys(section, prefix="protocol "):
    for name, field in section.model_fields.items():
        yield prefix + name + ("" if field.is_required() or field.default_factory else f" = {field.default}")
        for inner in sections_in(field.annotation):
            yield from protocol_keys(inner, f"{prefix}{name}.")


def public_api():
    lines = {*monitor.__all__, "Service.run", "Service.stop", *protocol_keys(Protocol)}
    assert callable(monitor.Service.run) and callable(monitor.Service.stop)
    for name in monitor.__all__:
        value = getattr(monitor, name)
        if not (isinstance(value, type) and issubclass(value, Exception)):
            lines |= {*parameters(name, value), *result_keys(typing.get_type_hints(value).get("return"))}
    for name, command in commands(typer.main.get_command(app)):
        lines |= {f"command {name} {word}" for one in command.params for word in one.opts if word.startswith("--")}
        lines.add(f"command {name}")
    return sorted(lines)


def test_the_public_api_is_as_pinned():
    assert public_api() == (HERE / "public_api.txt").read_text().splitlines()


@pytest.mark.parametrize("dump", sorted((HERE / "frozen").glob("*.sql.xz")), ids=lambda path: path.name)
def test_a_released_trial_opens_verifies_and_reproduces(dump, tmp_path):
    """Each is the demo's database as that release made it, with looks, a correction and decisions."""
    script = lzma.decompress(dump.read_bytes()).decode()
    with closing(sqlite3.connect(tmp_path / "trial.db")) as connection:
        connection.executescript(script)
        for path, text in connection.execute("SELECT path, body FROM reports ORDER BY id"):
            (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / path).write_bytes(text.encode())
    trial = monitor.Trial(tmp_path)
    monitor.upgrade(trial)
    assert monitor.audit_verify(trial, anchor=script.split()[2]).problems == ()
    assert {"correction", "decision"} < {event.kind for event in monitor.audit_events(trial)}
    found = monitor.status(trial)
    assert ([look.final for look in found.looks], found.calibration) == ([False, False, True], "calibrated")
    for look in found.looks:
        assert monitor.reproduce(trial, look.look).differences == ()
    monitor.report(trial, 1)
    assert monitor.audit_verify(trial).ok
