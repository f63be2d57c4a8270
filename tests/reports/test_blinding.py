import json
import random
import re
import shutil
from pathlib import Path

import pytest

import monitor
from tests.builders import Bench, in_process, patients, refusal_of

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
    text = re.sub(r"\d\d:\d\d UTC", "", text)
    return re.sub(r"[0-9a-f]{12,}|\d{4}-\d\d-\d\d[T ][\d:.+]+|seconds_late\W+\d+", "", text)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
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


ARMS = {"treatment": ["active"], "control": ["placebo"], "other": ["low dose"]}


def transcript(folder, stored_arms, script):
    """All that a blinded person gets from `script` and then from every other command, in a trial with these arms."""
    bench = Bench(folder)
    bench.init(SIZES, arms=ARMS, looks=LOOKS, **SECTIONS)
    rows = rows_with(0)[: len(stored_arms)]
    bench.load([row | {"arm": arm} for row, arm in zip(rows, stored_arms, strict=True)])
    readers = [["status"], ["audit", "list"], ["audit", "export"], ["audit", "verify"], ["reproduce", "1"]]
    readers += [["history", row["patient"]] for row in rows[:6]]
    replies = []
    for words in [*script(bench, rows), *(words + form for words in readers for form in ([], ["--json"]))]:
        done = in_process(*words, *bench.options)
        replies.append(f"exit {done.returncode}\n{done.stdout}{done.stderr}")
    open_files = [*bench.trial.folder.glob("inbox/refused/*.txt"), *bench.trial.folder.glob("reports/open/*")]
    replies += [path.read_text() for path in sorted(open_files)]
    return [without_hashes_and_times(reply.replace(str(folder), "")) for reply in replies]


def guess_that_all_are_active(bench, rows):
    guess = [{"patient": row["patient"], "arm": "active"} for row in rows]
    mixed = [guess[0] | {"outcome": 1}, guess[1] | {"outcome": "x"}, *guess[2:]]
    for form in ([], ["--json"]):
        for flags in ([], ["--dry-run"], ["--dry-run", "--reason", "Why not"]):
            yield ["load", bench.csv(guess), *flags, *form]
            yield ["load", bench.csv(mixed), *flags, *form]
            yield ["load", *(bench.csv([row]) for row in guess[:6]), *flags, *form]
    bench.csv(guess).rename(bench.trial.folder / "inbox/guess.csv")
    yield ["run", "--once", "--settle", "0"]
    yield ["load", bench.csv([guess[0] | {"outcome": 1}, *guess[1:]]), "--reason", "Why not", "--json"]
    yield ["look", "--reason", "Now"]


def retract_and_amend(bench, rows):
    yield ["retract", rows[0]["patient"], "--field", "arm", "--reason", "Doubtful"]
    yield ["load", bench.csv([rows[0] | {"arm": "active"}])]
    yield ["load", bench.csv([rows[0] | {"arm": "active"}]), "--reason", "Restored", "--json"]
    yield ["retract", rows[1]["patient"], "--field", "amr", "--reason", "Mistyped"]
    yield ["retract", rows[2]["patient"], "--reason", "Doubtful", "--json"]
    for arms in ({"treatment": ["drug"], "control": ["dummy"]}, {"treatment": ["placebo"], "control": ["active"]}):
        yield ["amend", bench.protocol(SIZES, arms=arms, looks=LOOKS, **SECTIONS), "--reason", "Codes"]


def random_arms(seed, controls):
    arms = ["placebo"] * controls + ["active"] * (20 - controls)
    return random.Random(seed).sample(arms, len(arms))


@pytest.mark.parametrize("script", [guess_that_all_are_active, retract_and_amend])
@pytest.mark.slow
def test_the_same_inputs_get_the_same_replies_whatever_arms_are_stored(tmp_path, script):
    # Each has a control among its first six, so that every guess is in conflict with each of them.
    trials = [random_arms(1, controls=10), random_arms(2, controls=7), ["placebo"] * 20]
    first, *others = (transcript(tmp_path / str(n), arms, script) for n, arms in enumerate(trials))
    for other in others:
        assert other == first
    assert {reply.partition("\n")[0] for reply in first if reply.startswith("exit")} == {"exit 0", "exit 3"}


def test_a_dry_run_does_not_count_the_other_arms_that_a_file_would_move(tmp_path):
    def script(bench, rows):
        newcomers = [{"patient": f"N{n}", "subtrial": "A"} for n in range(8)]
        guess = [{"patient": row["patient"], "arm": "active"} for row in rows]
        yield ["load", bench.csv(guess + newcomers), "--dry-run", "--reason", "Why not"]
        yield ["load", bench.csv(newcomers), "--dry-run"]

    guessed, plain, *_ = transcript(tmp_path, ["low dose"] * 3 + random_arms(1, controls=10)[3:], script)
    over = re.compile(r"A has \d+ patients")
    assert over.findall(guessed) == over.findall(plain) == ["A has 16 patients"]


@pytest.mark.parametrize(
    ("arms", "spoil"),
    [
        ({}, lambda text: text.replace("placebo", "plcebo")),
        ({}, lambda text: text.replace("placebo", "#REF!")),
        ({}, lambda text: re.sub(r"placebo,[^,]*", "placebo,placebo", text)),
        ({"treatment": ["drug, 10 mg"]}, lambda text: text.replace("active", "drug, 10 mg")),
        ({}, lambda text: text.replace("active", "active, 10 mg")),
        ({}, lambda text: text + text.partition("\n")[2].replace("active", "placebo")),
    ],
    ids=["unknown code", "broken cell", "arm in a covariate", "unquoted code", "unquoted dose", "two arms a patient"],
)
def test_a_fault_in_one_arms_rows_is_placed_only_for_someone_unblinded(tmp_path, arms, spoil):
    replies = []
    for controls in (10, 7):
        bench = Bench(tmp_path / str(controls))
        bench.init(SIZES, arms=arms, **SECTIONS)
        rows = [row | {"arm": arm} for row, arm in zip(patients(SIZES), random_arms(controls, controls), strict=False)]
        file = bench.file(spoil(bench.csv(rows).read_text()))
        shutil.copy(file, bench.trial.folder / "inbox")
        (refused,) = monitor.run_once(bench.trial, settle=0).inbox.refused
        reply = Path(f"{refused}.reasons.txt").read_text() + refusal_of(monitor.load, bench.trial, file)
        replies.append((reply.replace(str(bench.folder), ""), [event.details for event in bench.events("refusal")]))
        assert not bench.events("viewing")
        assert len(refusal_of(monitor.load, bench.trial, file, closed=True).splitlines()) in (controls, 20 - controls)
        assert len(bench.events("viewing")) == 1
        assert bench.events("refusal")[-1].details["problems"] is None
    assert replies[0] == replies[1]


@pytest.mark.parametrize(("codes", "column"), [(("active", "placebo"), "sex"), (("1", "2"), "subtrial")])
def test_arms_that_stand_in_another_column_are_neither_listed_nor_stored(bench, codes, column):
    bench.init(arms={"treatment": codes[0], "control": codes[1]}, endpoint={"factors": "sex"})
    refused = refusal_of(bench.load, [{"patient": f"P{n}", column: codes[n % 2]} for n in range(8)])
    assert "not shown, to keep the blind" in refused
    assert len(refused.splitlines()) == 1


def test_a_conflict_is_recorded_even_in_a_dry_run_and_is_placed_only_when_closed(either):
    either.init()
    rows = patients()[:8]
    either.load(rows)
    either.load(rows, dry_run=True)
    assert not either.events("arm-conflict")
    guess = [row | {"arm": "active"} for row in rows]
    assert "P0-0" not in refusal_of(either.load, guess, dry_run=True)
    assert len(either.load(guess, dry_run=True, reason="Why not").corrections) == 1
    assert len(either.events("arm-conflict")) == 2

    shown = in_process("load", either.csv(guess), "--dry-run", "--closed", "--json", *either.options)
    listed = [problem["message"].split('"')[1] for problem in json.loads(shown.stdout)["problems"]]
    assert listed == [row["patient"] for row in rows if row["arm"] == "placebo"]
    assert len(either.events("viewing")) == 1

    either.load(guess, reason="The randomisation list was wrong")
    changes = monitor.history(either.trial, "P0-0", closed=True).changes
    assert [change.new for change in changes if change.field == "arm"] == ["placebo", "active"]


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
