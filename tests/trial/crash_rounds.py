"""Small trials to kill commands in, each with what must hold afterwards.

A round is one trial, which is killed again and again until it is `over`. `command` sets up the next step and returns
its arguments. `recover` checks what the step left, does what an operator would, and checks again. It returns whether
the step's record had been committed. An `acknowledged` step is one that the command had got past.
"""

import shutil
import tomllib

from sqlalchemy import inspect

import monitor
from monitor.access.handle import database_of, reading
from monitor.access.layout import LETTERS
from monitor.protocol.vocabulary import Act
from monitor.store import migrate, tables
from monitor.store.database import Database
from tests.builders import ROOT, patients
from tests.product.freeze import FROZEN, thaw
from tests.redcap_server import PATIENTS, invented_rows
from tests.trial.baskets import Basket, judged


class Round:
    def __init__(self, bench, public_key, server):
        self.bench = bench
        self.trial = bench.trial
        self.public_key = public_key
        self.server = server
        self.done = 0
        self.begin()

    @property
    def over(self):
        return self.done == self.steps

    def assert_sound(self, **options):
        """This must hold at any moment, even before recovery."""
        assert monitor.audit_verify(self.trial, public_key=self.public_key, **options).problems == ()
        for page in self.trial.folder.rglob("*.html"):
            assert page.read_text().endswith("</html>")

    def assert_recovered(self, **options):
        self.assert_sound(**options)
        assert not list(self.trial.folder.rglob("*.partial*"))

    def run_once(self):
        done = monitor.run_once(self.trial, settle=0)
        assert (done.work.failures, done.inbox.refused) == ([], [])

    def names_in(self, folder):
        return sorted(file.name for file in (self.trial.folder / folder).iterdir() if file.is_file())


class Loads(Round):
    """Every load brings on one look, of the whole trial."""

    steps = 6

    def begin(self):
        self.totals = [8 * (step + 1) for step in range(self.steps)]
        self.judged = [["A", "B"]] * self.steps
        rows = patients((24, 24))
        self.exports = [rows[total - 8 : total] for total in self.totals]
        looks = [{"outcomes": total} for total in self.totals[:-1]]
        self.bench.init((24, 24), looks=looks, decision={"min_per_arm": 2})

    def command(self):
        return ["load", self.bench.csv(self.exports[self.done])]

    def recover(self, acknowledged):
        committed = self.was_loaded(acknowledged)
        self.run_once()
        self.done += committed
        self.assert_looks()
        return committed

    def was_loaded(self, acknowledged):
        self.assert_sound()
        before, after = [0, *self.totals][self.done : self.done + 2]
        outcomes = monitor.status(self.trial).outcomes
        assert outcomes in ({after} if acknowledged else {before, after})
        return outcomes == after

    def assert_looks(self):
        found = monitor.status(self.trial)
        totals = self.totals[: self.done]
        assert (found.waiting, found.superseded) == ((), ())
        assert found.outcomes == max(totals, default=0)
        assert [look.outcomes for look in found.looks] == totals
        for audience in ("open", "closed"):
            pages = [f"look-{number:02}-{audience}.html" for number in range(1, self.done + 1)]
            assert self.names_in(f"reports/{audience}") == (["index.html", *pages] if pages else [])
        self.assert_recovered()
        if totals:
            assert judged(self.bench) == self.judged[self.done - 1]


class OwnLooks(Loads):
    """A single-arm trial, whose subtrials each have looks of their own."""

    steps = 5

    def begin(self):
        counts = [
            {"A": 4, "B": 1},
            {"A": 5, "B": 4, "C": 4},
            {"A": 8, "B": 5, "C": 4},
            {"A": 8, "B": 8, "C": 6},
            {"A": 8, "B": 8, "C": 8},
        ]
        self.judged = [["A"], ["B", "C"], ["A"], ["B", "C"], ["C"]]
        self.totals = [sum(count.values()) for count in counts]
        basket = Basket(self.bench, "single-arm")
        looks = [{"per_subtrial": 4, "no_go": 0.01}, {"per_subtrial": {"C": 6}, "no_go": 0.02}]
        basket.init(counts[-1], looks=looks)
        self.exports = [basket.rows(count) for count in counts]


class Inbox(Loads):
    def command(self):
        shutil.copy(self.bench.csv(self.exports[self.done]), self.trial.folder / "inbox")
        return ["run", "--once", "--settle", "0"]

    def recover(self, acknowledged):
        committed = self.was_loaded(acknowledged)
        self.run_once()
        self.done += 1  # A delivered file is never lost, wherever the kill fell.
        self.assert_looks()
        assert self.names_in("inbox") == []
        assert len(self.names_in("inbox/accepted")) == self.done
        return committed


class Decisions(Round):
    steps = 8

    def begin(self):
        self.bench.init(looks=[{"outcomes": 12}])
        self.bench.load(patients()[:12])

    def command(self):
        return ["decide", "A", "continue", "--reason", "Minuted", "--advice", f"Advice number {self.done + 1}."]

    def recover(self, acknowledged):
        self.assert_sound()
        with reading(self.trial) as log:
            decisions = len(log.decisions())
        assert decisions in ({self.done + 1} if acknowledged else {self.done, self.done + 1})
        committed = decisions > self.done
        self.done = decisions
        self.run_once()
        assert monitor.status(self.trial).waiting == ()
        assert len(self.names_in(LETTERS)) == decisions
        for number in range(1, decisions + 1):
            name = "letter-look-01.html" if number == 1 else f"letter-look-01-v{number}.html"
            assert f"Advice number {number}." in (self.trial.folder / LETTERS / name).read_text()
        self.assert_recovered()
        return committed


class Pulls(Round):
    """The project gains four patients between pulls. The first has two adverse events."""

    steps = 6

    def begin(self):
        recipe = tomllib.loads((ROOT / "docs/redcap.md").read_text().split("```toml")[1].split("```")[0])
        sections = {name: recipe[name] for name in ("endpoint", "columns", "adverse_events", "redcap")}
        sections["redcap"]["url"] = self.server.url
        self.bench.init({"lung": 12, "skin": 12}, **sections)

    def command(self):
        enrolled, _ = self.expected(self.done + 1)
        self.server.rows = [row for row in invented_rows() if row["record_id"] in enrolled]
        return ["pull"]

    def expected(self, pulls):
        fields = ("subtrial", "baseline", "outcome")
        enrolled = {row["patient"]: {name: row[name] for name in fields} for row in PATIENTS[: 4 * pulls]}
        return enrolled, 2 if pulls else 0

    def stored(self):
        with reading(self.trial) as log:
            facts = log.facts()
        return {name: dict(values) for name, values in facts.patients.items()}, len(facts.adverse_events)

    def recover(self, acknowledged):
        self.assert_sound()
        found = self.stored()
        after = self.expected(self.done + 1)
        assert found in ([after] if acknowledged else [self.expected(self.done), after])
        assert not monitor.pull(self.trial).work.failures
        self.done += 1
        assert self.stored() == after
        assert monitor.status(self.trial).waiting == ()
        self.assert_recovered()
        return found == after


class Upgrade(Round):
    steps = 1

    def begin(self):
        self.head = thaw(FROZEN / "0001/shared.sql.xz", self.trial.folder)
        if self.bench.database:
            with (
                Database(self.trial.folder / "trial.db").transaction(write=False) as source,
                migrate.creating(database_of(self.trial), "0001") as target,
            ):
                migrate.copy_rows(source, target)
        self.old = _contents(database_of(self.trial))

    def command(self):
        return ["upgrade"]

    def recover(self, acknowledged):
        database = database_of(self.trial)
        left = _contents(database)
        committed = left["alembic_version"] == [(tables.REVISION,)]
        if not committed:
            assert not acknowledged
            assert left == self.old
        assert monitor.upgrade(self.trial).old == (tables.REVISION if committed else "0001")
        self.done += 1
        new = _contents(database)
        if committed:
            assert new == left
        assert new.keys() == {*tables.metadata.tables, "alembic_version"}
        for name in self.old.keys() - {"alembic_version", "events"}:
            assert new[name] == self.old[name]
        *earlier, last = new["events"]
        assert (earlier, last.kind) == (self.old["events"], Act.UPGRADE)
        backups = list(self.trial.folder.glob("before-upgrade-*.db"))
        assert backups
        for backup in backups:
            assert _contents(Database(backup)) == self.old
        self.assert_recovered(anchor=self.head)
        return committed


def _contents(database):
    with database.transaction(write=False) as connection:
        names = inspect(connection).get_table_names()
        return {name: connection.exec_driver_sql(f"SELECT * FROM {name} ORDER BY 1").all() for name in names}
