import json
import subprocess
import sys

import pytest

from tests.builders import cli, cli_json, patients

SUBTRIAL_KEYS = {
    "id",
    "n_treatment",
    "n_control",
    "mean",
    "sd",
    "lower",
    "upper",
    "probability",
    "recommendation",
    "distances",
    "weights",
}


@pytest.mark.slow
def test_a_trial_through_the_commands_with_their_json_and_exit_codes(either):
    where, rows = either.options, patients()
    cli("init", either.protocol(looks=[{"outcomes": 12}]), *where)
    assert cli_json("load", either.csv(rows[:12]), *where)["work"]["looks"][0]["look"] == 1
    refused = cli("load", either.csv([rows[0] | {"outcome": "x"}]), "--json", *where, code=3)
    assert "row 2, column outcome" in refused.stderr
    assert "row 2, column outcome" in json.loads(refused.stdout)["problems"][0]["where"]
    environment = {"BASKET_MONITOR_DATABASE": either.database or ""}
    found = cli_json("status", cwd=either.trial.folder, **environment)
    assert (found["enrolled"], found["outcomes"]) == (12, 12)
    assert found["looks"][0].items() >= {"look": 1, "final": False, "outcomes": 12}.items()
    found = cli_json("results", *where)
    assert (found["look"], found["final"], found["method"]) == (1, False, "discrepancy")
    assert set(found["subtrials"][0]) >= SUBTRIAL_KEYS
    cli("results", 2, *where, code=3)
    cli("look", *where, code=2)
    assert set(cli_json("audit", "verify", *where)) >= {"ok", "events", "head"}
    either.tamper("UPDATE records SET patient = 'X' WHERE id = 1")
    assert "record 1" in cli("audit", "verify", *where, code=4).stdout
    cli("reproduce", *where, code=4)


@pytest.mark.slow
def test_design_commands_print_their_json(bench):
    found = cli_json("simulate", bench.protocol(), "--effects", "-0.2,0.4", "--trials", 20)
    assert found["trials"] == 20
    assert 0 <= found["any_wrong_go"] <= 1
    assert set(found["subtrials"][0]) >= {"id", "effect", "go", "bias", "mse", "mean_size"}
    protocol = bench.protocol(looks=[{"outcomes": 12}, {"outcomes": 18, "go": 0.9}])
    assert len(cli_json("calibrate", protocol, "--alpha", 0.2, "--trials", 50)["go"]) == 2


def test_piped_output_is_plain_and_users_text_cannot_steer_a_terminal(bench):
    bench.init({"[bold]:smile:[/x]": 12})
    bench.load(patients({"[bold]:smile:[/x]": 12}, (0.5,))[:4], reason="\x1b[2J")
    printed = "".join(
        cli(*words, *bench.options, FORCE_COLOR="1").stdout
        for words in (["status"], ["audit", "list"], ["history", "P0-0"])
    )
    assert "[bold]:smile:[/x]" in printed
    assert "\x1b" not in printed


@pytest.mark.parametrize(
    ("words", "unwanted"),
    [
        (["--help"], {"sqlalchemy", "pydantic", "rich", "numpy"}),
        (["status"], {"numpy", "alembic", "jinja2", "matplotlib"}),
        (["reproduce", "3"], {"pymc", "matplotlib", "dask"}),
    ],
)
def test_heavy_imports_wait_until_they_are_needed(demo, words, unwanted):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "monitor", *words],
        cwd=demo.folder,
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & unwanted


def test_version_and_completion():
    assert cli("--version").stdout.startswith("basket-monitor 0.")
    offered = cli(_BASKET_MONITOR_COMPLETE="complete_bash", COMP_WORDS="basket-monitor re", COMP_CWORD="1").stdout
    assert set(offered.split()) == {"report", "reproduce", "restore", "results", "retract"}


@pytest.mark.slow
def test_selfcheck_writes_a_dated_record(tmp_path):
    assert "FAIL" not in cli("selfcheck", cwd=tmp_path).stdout
    (record,) = tmp_path.glob("selfcheck-20*.json")
    found = json.loads(record.read_text())
    assert (found["ok"], len(found["checks"]), "numpy" in found["software"]) == (True, 9, True)
