import re
import shlex
import subprocess
from datetime import UTC, datetime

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


@pytest.mark.slow
def test_the_python_example_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/commands.md").read_text(), re.DOTALL)
    exec(example, {})
    assert "early-pbc continue" in capsys.readouterr().out


# What each tutorial tells its reader to expect.
TUTORIALS = {
    "tutorial.md": (r"2 more outcomes", r"lung +No-go", r"skin +Continue", r"The trail verifies", r"Look 1 reproduces"),
    "tutorial-single-arm.md": (
        r"Not judged at this look: lung, thyroid",
        r"colon +No-go",
        r"lung +Go",
        r"The trail verifies",
        r"Look 1 reproduces",
    ),
}


def run_tutorial(page, folder, environment):
    script = "".join(re.findall(r"```sh\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL))
    done = subprocess.run(["bash", "-e", "-c", script], cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for promised in TUTORIALS[page]:
        assert re.search(promised, done.stdout), f"{page}: {promised}"


@pytest.mark.slow
def test_the_recipes_run(tmp_path):
    script = "".join(re.findall(r"```sh\n(.*?)```", (ROOT / "docs/recipes.md").read_text(), re.DOTALL))
    script = f'basket-monitor() {{ {shlex.join(COMMAND)} "$@"; }}\n{script}'
    done = subprocess.run(["bash", "-e", "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    adam = monitor.status(monitor.Trial(tmp_path / "adam"))
    assert (adam.enrolled, adam.outcomes, adam.queries) == (3, 2, ())
    assert "correction" in {event.kind for event in monitor.audit_events(monitor.Trial(tmp_path / "sheet"))}
    assert '"003","source disagrees"' in (tmp_path / "queries.csv").read_text()


TIMELINE_TRIAL = """
trial = { title = "Timeline" }
subtrials = [{ id = "lung", size = 20 }, { id = "skin", size = 20 }]
arms = { treatment = "drug", control = "placebo" }
endpoint = { better = "higher", sd = 1 }
decision = { margin = 0 }
model = { predictive_draws = 0 }
"""


class Timeline:
    """The trial of docs/looks.md, with a clock that the test sets."""

    def __init__(self, folder):
        self.page = (ROOT / "docs/looks.md").read_text()
        self.now = datetime(2026, 1, 1, 12, tzinfo=UTC)
        self.trial = monitor.Trial(folder / "trial", clock=lambda: self.now)
        self.export = folder / "export.csv"
        self.protocol = folder / "protocol.toml"
        self.protocol.write_text(TIMELINE_TRIAL + re.search(r"```toml\n(.*?)```", self.page, re.DOTALL)[1])
        monitor.init(self.trial, self.protocol)

    def load(self, lung, skin, awaited=0):
        dated = {("lung", 11): "2026-05-30", ("skin", 9): "2026-06-02"}
        rows = ["patient,subtrial,arm,outcome,outcome_on"]
        for subtrial, outcomes, enrolled in (("lung", lung, lung + awaited), ("skin", skin, skin)):
            for number in range(1, enrolled + 1):
                arm = "drug" if number % 2 else "placebo"
                outcome = number % 5 if number <= outcomes else ""
                day = dated.get((subtrial, number), "2026-02-01") if number <= outcomes else ""
                rows.append(f"{subtrial}-{number},{subtrial},{arm},{outcome},{day}")
        self.export.write_text("\n".join(rows))
        monitor.load(self.trial, self.export, reason="As at the source")

    def correct(self):
        self.export.write_text("patient,outcome\nlung-1,1.5\n")
        monitor.load(self.trial, self.export, reason="Checked against the source")


def test_the_timeline_of_looks_is_what_happens(tmp_path):
    timeline = Timeline(tmp_path)
    trial = timeline.trial
    acts = {
        "20 April": timeline.correct,
        "1 June": lambda: None,
        "20 July": lambda: monitor.decide(trial, "skin", "no-go", reason="Minutes"),
        "7 September": lambda: timeline.load(19, 14, awaited=1),
        "14 September": lambda: monitor.withdraw(trial, "lung-20", reason="Moved away"),
        "28 September": timeline.correct,
        "29 September": lambda: monitor.look(trial, final=True, reason="A correction"),
    }
    rows = re.findall(r"^\| (\d+ \w+) \| [^|]+ \| (\d+), (\d+) \| ([^|]+) \|", timeline.page, re.MULTILINE)
    assert len(rows) == 12
    looks_before = 0
    for day, lung, skin, promised in rows:
        timeline.now = datetime.strptime(f"{day} 2026 12:00 +0000", "%d %B %Y %H:%M %z")
        if day in acts:
            acts[day]()
        else:
            timeline.load(int(lung), int(skin))
        status = monitor.status(trial)
        assert [subtrial.outcomes for subtrial in status.subtrials] == [int(lung), int(skin)], day
        new_looks = [
            f"{look.look}, of {look.outcomes} outcomes" + (", final" if look.final else "")
            for look in status.looks[looks_before:]
        ]
        assert (new_looks or ["none"]) == [promised], day
        looks_before = len(status.looks)
    assert len(status.superseded) == 1
    assert status.looks[-1].repeats == 4
