import random
import re
import sys

import pytest

import monitor
from monitor.cli.app import main
from tests.builders import Bench, patients, refusal_of

SIZES = (14, 14)
SECTIONS = {"endpoint": {"covariates": ["baseline"]}, "adverse_events": {"term": "term"}}
LOOKS = [{"outcomes": 12, "go": 0.9, "no_go": 0.4}]


def rows_with(arms_seed, outcomes_seed=None):
    rng, rows = random.Random(arms_seed), patients(SIZES, (2, -2))
    arms = rng.sample([row["arm"] for row in rows], len(rows))
    rows = [
        row | {"arm": arm, "enrolled_on": f"2025-{1 + n // 4:02}-01"}
        for n, (row, arm) in enumerate(zip(rows, arms, strict=True))
    ]
    if outcomes_seed is not None:
        rows = [row | {"outcome": rng.choice([rng.gauss(0, 1), 1e4])} for row in rows]
    rows[3] |= {"outcome": "", "withdrawn_on": "2025-12-01"}
    return rows


def without_hashes_and_times(text):
    return re.sub(r"[0-9a-f]{12,}|\d{4}-\d\d-\d\d[T ][\d:.+]+|\"seconds_late\\?\": ?\d+|seconds_late=\d+", "", text)


@pytest.mark.parametrize("seed", range(3))
def test_the_open_folder_does_not_depend_on_arms_or_outcome_values(tmp_path, seed):
    folders = []
    for name, rows in {"one": rows_with(99), "other": rows_with(seed, seed)}.items():
        bench = Bench(tmp_path / name)
        bench.init(SIZES, looks=LOOKS, **SECTIONS)
        bench.load(rows[:20])
        bench.load(rows)
        folders.append(
            {
                path.name: without_hashes_and_times(path.read_text())
                for path in (bench.trial.folder / "reports/open").iterdir()
            }
        )
    assert folders[0] == folders[1]
    assert len(folders[0]) == 3
    assert not re.search(
        r"(?i)\b(active|placebo|treatment|control|no-go|go|probability)\b", "".join(folders[0].values())
    )


@pytest.mark.parametrize("seed", range(3))
def test_what_blinded_commands_print_does_not_depend_on_arms(tmp_path, monkeypatch, capsys, seed):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    transcripts = []
    for name, rows in {"one": rows_with(99), "two": rows_with(seed)}.items():
        bench = Bench(tmp_path / name)
        bench.init(SIZES, looks=LOOKS, **SECTIONS)
        flipped = [row | {"arm": "active" if row["arm"] == "placebo" else "placebo"} for row in rows[:2]]
        bench.csv(rows).rename(bench.trial.folder / "inbox/all.csv")
        commands = [
            ["load", bench.csv(rows[:20])],
            ["load", bench.csv(flipped)],
            ["load", bench.csv(rows[:2] + flipped)],
        ]
        commands += [["run", "--once", "--settle", "0"], ["load", bench.csv(flipped), "--reason", "Swapped"]]
        commands += [
            [*words, *form]
            for words in (["status"], ["audit", "list"], ["history", "P0-0"], ["reproduce", "1"])
            for form in ([], ["--json"])
        ]
        for words in commands:
            monkeypatch.setattr(sys, "argv", ["basket-monitor", *map(str, words), *bench.options])
            with pytest.raises(SystemExit):
                main()
        transcripts.append(without_hashes_and_times("".join(capsys.readouterr()).replace(str(bench.folder), "")))
    assert transcripts[0] == transcripts[1]
    assert "Look 2 (final) is complete" in transcripts[0]
    assert not re.search("active|placebo", transcripts[0])


def test_an_arm_in_the_wrong_column_is_not_quoted(bench):
    bench.init()
    assert (
        "placebo" not in refusal_of(bench.load, [{"patient": "1", "subtrial": "Placebo", "outcome": "placebo"}]).lower()
    )


def test_seeing_a_patients_arm_is_recorded(bench):
    bench.init()
    bench.load(patients()[:1])
    assert monitor.history(bench.trial, "P0-0", closed=True).changes[1].new == "placebo"
    assert len(bench.events("viewing")) == 1
