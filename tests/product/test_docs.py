import re
import shlex
import subprocess

import pytest
import typer

import monitor
from monitor.cli.app import app
from monitor.protocol.parse import sections_in
from monitor.protocol.plan import Protocol
from tests.builders import COMMAND, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def code_in(page):
    return " \n".join(f"`{span}`" for span in re.findall(r"`([^`\n]+)`", (ROOT / "docs" / page).read_text()))


def commands(group, prefix=""):
    for name, command in group.commands.items():
        yield from commands(command, f"{name} ") if hasattr(command, "commands") else [(prefix + name, command)]


def keys(section):
    for name, field in section.model_fields.items():
        yield field.alias or name
        for inner in sections_in(field.annotation):
            yield from keys(inner)


def test_every_command_and_option_is_documented_and_has_an_example():
    documented, found = code_in("commands.md"), dict(commands(typer.main.get_command(app)))
    assert "audit verify" in found
    for name, command in found.items():
        assert re.search(f"`{name}[ `]", documented), name
        assert f"Example: basket-monitor {name}" in command.help
        for option in (word for parameter in command.params for word in parameter.opts if word.startswith("--")):
            assert re.search(f"{option}[ `]", documented), option


def test_every_protocol_key_is_documented():
    documented = set(re.findall(r"`\[*(\w+)\]*`", code_in("protocol.md")))
    assert {"slab_lower", "slope"} < set(keys(Protocol)) <= documented


def test_every_public_name_and_variable_is_documented():
    source = "".join(path.read_text() for path in (ROOT / "monitor").rglob("*.py"))
    names = {*monitor.__all__, *re.findall(r"BASKET_MONITOR_\w+", source)}
    assert names <= set(re.findall(r"`(\w+)", code_in("commands.md")))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_named_tests_exist(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
    for path in re.findall(r"`((?:tests|benchmarks)/[\w/.]+)`", page.read_text()):
        assert (ROOT / path).exists(), path


def test_the_python_example_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/commands.md").read_text(), re.DOTALL)
    exec(example, {})
    assert "early-pbc continue" in capsys.readouterr().out


def run_tutorial(folder, environment):
    script = "".join(re.findall(r"```sh\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.DOTALL))
    done = subprocess.run(["bash", "-e", "-c", script], cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for promised in (
        r"2 more outcomes",
        r"lung +No-go",
        r"skin +Continue",
        r"The trail verifies",
        r"Look 1 reproduces",
    ):
        assert re.search(promised, done.stdout), promised


def test_the_recipes_run(tmp_path):
    script = "".join(re.findall(r"```sh\n(.*?)```", (ROOT / "docs/recipes.md").read_text(), re.DOTALL))
    script = f'basket-monitor() {{ {shlex.join(COMMAND)} "$@"; }}\n{script}'
    done = subprocess.run(["bash", "-e", "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    adam = monitor.status(monitor.Trial(tmp_path / "adam"))
    assert (adam.enrolled, adam.outcomes, adam.queries) == (3, 2, ())
    assert "correction" in {event.kind for event in monitor.audit_events(monitor.Trial(tmp_path / "sheet"))}
    assert '"003","source disagrees"' in (tmp_path / "queries.csv").read_text()
