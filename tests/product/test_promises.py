"""What released programs and stored trials rely on. Lines may be added to public_api.txt, but never changed."""

import dataclasses
import inspect
import typing
from pathlib import Path

import pytest
import typer

import monitor
from monitor.access.handle import signing_with
from monitor.cli.app import app
from monitor.protocol.parse import sections_in
from monitor.protocol.plan import Protocol
from tests.portal.site import Site
from tests.product.freeze import FROZEN, RUNNING, thaw
from tests.product.json_keys import json_keys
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
        yield (
            prefix
            + (field.alias or name)
            + ("" if field.is_required() or field.default_factory else f" = {field.default}")
        )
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
    head = thaw(dump, tmp_path)
    trial = monitor.Trial(tmp_path)
    monitor.upgrade(trial)
    assert monitor.audit_verify(trial, anchor=head).problems == ()
    assert {"correction", "decision"} < {event.kind for event in monitor.audit_events(trial)}
    found = monitor.status(trial)
    assert ([look.final for look in found.looks], found.calibration) == ([False, False, True], "calibrated")
    for look in found.looks:
        assert monitor.reproduce(trial, look.look).differences == ()
    monitor.report(trial, 1)
    assert monitor.audit_verify(trial).ok


def frozen(pattern):
    return pytest.mark.parametrize(
        "path", sorted(FROZEN.glob(f"*/{pattern}")), ids=lambda path: str(path.relative_to(FROZEN))
    )


@frozen("*.sql.xz")
def test_a_trial_that_a_release_left_running_goes_on_to_its_final_look(path, bench):
    head = thaw(path, bench.trial.folder)
    bench.now = bench.now.replace(month=2, day=3)
    monitor.upgrade(bench.trial)
    assert not monitor.run_once(bench.trial, settle=0).work.looks
    assert bench.looks() == [(1, False, 40), (2, False, 59), (3, False, 59)]
    for number in (1, 2, 3):
        assert monitor.reproduce(bench.trial, number).differences == ()
        monitor.report(bench.trial, number)

    rows, _ = RUNNING[path.name.partition(".")[0]]
    rows = rows()
    del rows[40]  # withdrawn
    loaded = bench.load(rows)
    assert (loaded.new, loaded.updated) == (24, 0)
    assert bench.looks()[3:] == [(4, True, 83)]
    protocol = bench.file(monitor.protocol_text(bench.trial), ".toml")
    expected = [one.probability for one in monitor.analyse(protocol, bench.csv(rows)).subtrials]
    assert [one.probability for one in monitor.results(bench.trial).subtrials] == pytest.approx(expected)
    assert monitor.audit_verify(bench.trial, anchor=head).problems == ()


@frozen("signed/trial.sql.xz")
def test_a_released_trials_seals_signatures_and_accounts_still_hold(path, bench):
    head = thaw(path, bench.trial.folder)
    monitor.upgrade(bench.trial)
    assert monitor.audit_verify(bench.trial, anchor=head, public_key=path.with_name("trial.key.pub")).problems == ()
    monitor.take_over(bench.trial, bench.folder / "new.key", reason="The old key was thrown away")
    bench.trial = signing_with(bench.trial, bench.folder / "new.key")
    bench.now = bench.now.replace(month=3)
    sponsor = Site(bench).visitor("sponsor")
    with bench.sql() as connection:
        (sponsor.secret,) = connection.execute("SELECT totp FROM credentials WHERE person = 'sponsor'").fetchone()
    assert sponsor.log_in().status_code == 303
    assert "Signed by Test chair" in sponsor.get("/letters/1").text


@frozen("*.toml")
def test_a_released_design_keeps_its_fingerprint(path):
    """Or every stored calibration would turn stale."""
    protocol = monitor.read_protocol(path)
    assert protocol.fingerprint == path.read_text().split()[2]
    assert protocol.calibration_state == ("calibrated" if path.stem == "demo" else "uncalibrated")


@frozen("json-keys.txt")
@pytest.mark.slow
def test_every_command_still_prints_its_released_json_keys(path, tmp_path):
    released = set(path.read_text().splitlines())
    assert {"status: .looks[].final is a flag", "results: .subtrials[].tipping_point.shift"} < released
    assert released - json_keys(tmp_path) == set()
