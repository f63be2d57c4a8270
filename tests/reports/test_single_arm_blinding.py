"""A single arm's outcomes are its result: blinded replies are the same whoever responded."""

import re
import shutil
from pathlib import Path

import pytest

import monitor
from tests.builders import Bench, in_process, refusal_of
from tests.reports.test_blinding import without_hashes_and_times
from tests.trial.baskets import Basket

SIZES = {"A": 12, "B": 12}
RESPONDERS = ({0, 1, 2, 7}, {3, 8})


def rows_with(responders):
    return [
        {"patient": f"P{n}", "subtrial": "AB"[n % 2], "outcome": "yes" if n in responders else "no"} for n in range(10)
    ]


def single_arm(folder):
    bench = Bench(folder)
    Basket(bench, "single-arm").init(SIZES)
    return bench


def blinded_replies(bench, *commands):
    """What the commands print, and then the open trail."""
    replies = []
    for command in (*commands, ("status",), ("audit", "list", "--json")):
        done = in_process(*command, *bench.options)
        replies.append(done.stdout + done.stderr)
    text = without_hashes_and_times("\n".join(replies).replace(str(bench.folder), ""))
    return re.sub(r" +", " ", text)


def inbox_reasons(bench, file):
    shutil.copy(file, bench.trial.folder / "inbox")
    (refused,) = monitor.run_once(bench.trial, settle=0).inbox.refused
    return Path(f"{refused}.reasons.txt").read_text().replace(str(bench.folder), "")


@pytest.mark.slow
def test_the_same_inputs_get_the_same_replies_whoever_responded(tmp_path):
    replies = []
    for number, responders in enumerate(RESPONDERS):
        bench = single_arm(tmp_path / str(number))
        bench.load(rows_with(responders))
        probe = bench.csv(rows_with(range(10)))
        histories = [("history", f"P{n}", "--json") for n in range(10)]
        reasons = inbox_reasons(bench, probe)
        said = blinded_replies(
            bench,
            *histories,
            ("load", probe, "--dry-run"),
            ("load", probe, "--dry-run", "--reason", "Probe", "--json"),
            ("load", probe),
            ("retract", "P0", "--field", "outcome", "--reason", "Doubted"),
            ("load", probe, "--reason", "Probe"),
            *histories,
        )
        assert "(hidden)" in said
        assert len(bench.events("outcome-conflict")) == 4
        assert len(bench.events("correction")) == 1
        replies.append((reasons, said))
    assert replies[0] == replies[1]


@pytest.mark.parametrize(
    "spoil",
    [
        lambda text: text.replace("yes", "PR"),
        lambda text: text.replace("yes", "#REF!"),
        lambda text: text.replace("yes", "yes, confirmed"),
        lambda text: re.sub(r"[AB],yes", "yes,yes", text),
        lambda text: text + text.partition("\n")[2].replace("yes", "no"),
    ],
    ids=["unknown code", "broken cell", "unquoted comma", "outcome as subtrial", "two outcomes a patient"],
)
def test_a_fault_in_the_responders_rows_is_placed_only_for_someone_unblinded(tmp_path, spoil):
    replies = []
    for number, responders in enumerate(RESPONDERS):
        bench = single_arm(tmp_path / str(number))
        file = bench.file(spoil(bench.csv(rows_with(responders)).read_text()))
        replies.append((inbox_reasons(bench, file), blinded_replies(bench, ("load", file))))
        assert len(refusal_of(monitor.load, bench.trial, file, closed=True).splitlines()) == len(responders)
    assert replies[0] == replies[1]


def test_an_amendment_does_not_say_which_of_the_codes_that_it_drops_is_in_use(tmp_path):
    replies = []
    for code in ("CR", "PR"):
        bench = Bench(tmp_path / code)
        path = Basket(bench, "single-arm").protocol(SIZES)
        text = path.read_text()
        monitor.init(bench.trial, bench.file(text.replace('"yes"', '"yes", "CR", "PR"'), ".toml"))
        bench.load([{"patient": "P0", "subtrial": "A", "outcome": code}])
        path.write_text(text + '\n[files]\nmissing = ["CR"]\n')
        replies.append(refusal_of(monitor.amend, bench.trial, path, reason="Probe").replace(str(bench.folder), ""))
    assert "lacks the code" in replies[0]
    assert replies[0] == replies[1]


def test_someone_unblinded_sees_outcomes_and_their_corrections_and_that_is_recorded(tmp_path):
    bench = single_arm(tmp_path / "trial")
    bench.load(rows_with({0}))
    (correction,) = bench.load(rows_with({0, 1}), reason="Reread", closed=True).corrections
    assert '"P1" ("no", then "yes")' in correction
    changes = monitor.history(bench.trial, "P1", closed=True).changes
    assert [change.new for change in changes if change.field == "outcome"] == ["no", "yes"]
    viewed = [event.details["what"] for event in bench.events("viewing")]
    assert viewed == ["the rows whose outcomes are at fault", "a patient's outcome"]
