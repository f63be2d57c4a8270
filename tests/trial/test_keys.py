"""The signed trail, and encrypted backups and PDFs."""

import io
import re
import shutil
import stat
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pyrage
import pytest
from pypdf import PdfReader, PdfWriter
from pypdf.errors import FileNotDecryptedError

import monitor
from monitor.access.handle import database_of, reading, signing_with, writing
from monitor.protocol.vocabulary import Act
from monitor.service import pdf_copies
from monitor.store import migrate, tables
from monitor.store.chain import GENESIS, event_hash
from monitor.store.database import Database
from monitor.store.keys import SigningKey, head_file
from monitor.store.seals import VARIABLE, is_sealed, public_key_in_use
from tests.builders import ROOT, Bench, cli, in_process, patients, refusal_of
from tests.product.freeze import FROZEN, thaw


@pytest.fixture
def key(tmp_path, monkeypatch):
    made = monitor.make_key(tmp_path / "trial.key")
    monkeypatch.setenv(VARIABLE, made.file)
    return made


@pytest.fixture
def signed(either, key):
    """Three transactions, of one event each."""
    either.init()
    view(either.trial)
    view(either.trial)
    return either


def view(trial):
    with writing(trial) as log:
        log.append(Act.VIEWING, {"what": "a page"})


def problems(trial, *keys):
    found = monitor.audit_verify(trial, public_key=[key.public_key for key in keys])
    assert found.ok == (not found.problems)
    return "\n".join(map(str, found.problems))


def rows(trial, table):
    with reading(trial) as log:
        return log.connection.execute(table.select().order_by(table.c.id)).all()


def append_without_the_key(bench):
    last = rows(bench.trial, tables.events)[-1]
    event = (last.id + 1, *last[1:7], last.hash)
    bench.tamper(f"INSERT INTO events VALUES {(*event, event_hash(*event))}")


def test_a_key_is_private_and_overwrites_nothing(key):
    assert stat.S_IMODE(Path(key.file).stat().st_mode) == 0o600
    assert public_key_in_use() == Path(key.public_key)
    assert "overwrites nothing" in refusal_of(monitor.make_key, key.file)


def test_each_transaction_that_appends_has_one_seal(signed, key):
    with writing(signed.trial) as log:
        log.append(Act.VIEWING, {})
        log.append(Act.VIEWING, {})
    with pytest.raises(ZeroDivisionError), writing(signed.trial) as log:
        log.append(Act.VIEWING, {})
        raise ZeroDivisionError
    add_secrets(signing_with(signed.trial, None))
    assert [seal[:3] for seal in rows(signed.trial, tables.seals)] == [(1, 1, 1), (2, 2, 2), (3, 3, 3), (4, 4, 5)]
    assert SigningKey(Path(key.file)).last_signed().last == 5
    assert problems(signed.trial, key) == ""
    assert "--public-key" in monitor.audit_verify(signed.trial).notices[0]


def test_signing_can_begin_in_a_running_trial(bench, key):
    unsigned = signing_with(bench.trial, None)
    monitor.init(unsigned, bench.protocol())
    with reading(unsigned) as log:
        assert not is_sealed(log.connection)
    verify = ("audit", "verify", "--public-key", key.public_key, *bench.options)
    assert in_process(*verify).returncode == 4
    view(bench.trial)
    done = in_process(*verify)
    assert done.returncode == 0
    assert "from event 2 on is signed" in done.stdout


def test_a_signed_trial_refuses_no_key_and_any_other(signed, key, tmp_path):
    other = monitor.make_key(tmp_path / "other.key")
    for file, said in {
        None: "is not set",
        Path(other.file): "is not the key that signs",
        Path(key.public_key): "is not a signing key",
        tmp_path / "absent": "cannot be read",
    }.items():
        assert said in refusal_of(view, signing_with(signed.trial, file))
    assert len(monitor.audit_events(signed.trial)) == 3
    assert "signed nothing" in problems(signed.trial, other)
    assert "is not a public key" in refusal_of(monitor.audit_verify, signed.trial, public_key=key.file)
    second = Bench(tmp_path / "second")
    assert "serves another trial" in refusal_of(second.init)


@pytest.mark.parametrize("start", [1, 2])
@pytest.mark.parametrize("seals", ["kept", "moved", "dropped"])
def test_a_trail_rewritten_whole_without_the_key_fails(signed, key, start, seals):
    previous = GENESIS
    for old in rows(signed.trial, tables.events):
        actor = "someone else" if old.id >= start else old.actor
        new = event_hash(old.id, old.at, actor, *old[3:7], previous)
        signed.tamper(
            f"UPDATE events SET actor = '{actor}', previous = '{previous}', hash = '{new}' WHERE id = {old.id}"
        )
        if seals == "moved":
            signed.tamper(f"UPDATE seals SET head = '{new}' WHERE id = {old.id}")
        previous = new
    if seals == "dropped":
        signed.tamper("DELETE FROM seals")
    assert monitor.audit_verify(signed.trial).ok
    assert problems(signed.trial, key)
    assert "rewritten" in refusal_of(view, signed.trial)


@pytest.mark.parametrize(
    ("harm", "said"),
    [
        ("DELETE FROM seals WHERE id = 1", "seal 1: is missing"),
        ("DELETE FROM seals WHERE id = 1; UPDATE seals SET id = 1 WHERE id = 2", "seal 1: has a signature that fails"),
        ("DELETE FROM seals WHERE id = 2", "event 2: is not signed"),
        ("DELETE FROM seals WHERE id > 1", "events 2 to 3: are not signed"),
        ("UPDATE seals SET signature = 'zz' WHERE id = 2", "seal 2: has a signature that fails"),
        ("DELETE FROM events WHERE id = 3", "seal 3: signed another event 3"),
    ],
)
def test_harm_to_seals_is_named(signed, key, harm, said):
    signed.tamper(*harm.split(";"))
    assert said in problems(signed.trial, key)


def test_an_event_added_without_the_key_is_never_signed_over(signed, key, tmp_path):
    append_without_the_key(signed)
    assert "event 4: is not signed" in problems(signed.trial, key)
    assert "did not sign the end" in refusal_of(view, signed.trial)
    new = monitor.take_over(signed.trial, tmp_path / "new.key", reason="Investigated")
    assert "event 4: is not signed" in problems(signed.trial, new)


def test_the_key_will_not_sign_a_trail_that_was_cut_short(signed):
    signed.tamper("DELETE FROM seals WHERE id = 3", "DELETE FROM events WHERE id = 3")
    assert "last signed event 3" in refusal_of(view, signed.trial)


def test_the_kept_head_may_lag_but_never_moves_back(signed, key):
    signer = SigningKey(Path(key.file))
    early = signer.last_signed()
    record = head_file(signer.file).read_bytes()
    view(signed.trial)
    signer.keep(early)
    assert signer.last_signed().last == 4
    head_file(signer.file).write_bytes(record)  # As a kill just after the commit leaves it.
    view(signed.trial)
    assert signer.last_signed().last == 5
    head_file(signer.file).write_text("{")
    assert "is damaged" in refusal_of(view, signed.trial)


def test_threads_and_processes_share_a_key(signed, key):
    with ThreadPoolExecutor(6) as pool:
        jobs = [pool.submit(cli, "audit", "list", "--closed", *signed.options) for _ in range(2)]
        jobs += [pool.submit(view, signed.trial) for _ in range(40)]
    for job in jobs:
        job.result()
    assert problems(signed.trial, key) == ""
    assert SigningKey(Path(key.file)).last_signed().seal == 45


def test_a_killed_writer_leaves_a_trail_that_the_key_goes_on_with(bench, key):
    bench.init()
    program = (
        "import sys, monitor\n"
        "while True: monitor.audit_events(monitor.Trial(sys.argv[1]), closed=True); print(flush=True)"
    )
    for delay in (0.0, 0.013, 0.031):
        with subprocess.Popen(
            [sys.executable, "-c", program, bench.trial.folder], stdout=subprocess.PIPE, cwd=ROOT
        ) as writer:
            assert writer.stdout.readline()
            time.sleep(delay)
            writer.kill()
        view(bench.trial)
    assert problems(bench.trial, key) == ""


def test_the_documented_grants_are_enough(cluster, key, tmp_path):
    owner = Bench(tmp_path, cluster.new_database())
    owner.init()
    grants = re.findall(r"^GRANT .*", (ROOT / "docs/postgresql.md").read_text(), re.MULTILINE)
    with owner.sql() as connection:
        for statement in ("CREATE ROLE trial_user", *(grant.replace("TO trial", "TO trial_user") for grant in grants)):
            connection.execute(statement)
    limited = monitor.Trial(owner.trial.folder, database=f"{owner.database}?options=-crole%3Dtrial_user")
    add_secrets(limited)
    with writing(limited) as log:
        assert log.connection.exec_driver_sql("SELECT current_user").scalar() == "trial_user"
        log.connection.execute(tables.credentials.update().values(step=8))
        log.connection.execute(tables.tokens.delete())
    monitor.backup(limited, tmp_path / "saved.db")
    assert problems(limited, key) == ""


def test_a_new_key_takes_over_on_the_record(signed, key, tmp_path):
    file = tmp_path / "new.key"
    assert "--reason" in refusal_of(monitor.take_over, signed.trial, file, reason=" ")
    new = monitor.take_over(signed.trial, file, reason="The disk failed")
    (event,) = signed.events("key")
    assert (event.reason, event.details["key"], event.details["replaces"]) == ("The disk failed", new.key, key.key)
    assert "is not the key that signs" in refusal_of(view, signed.trial)
    view(signing_with(signed.trial, file))
    assert problems(signed.trial, key, new) == ""
    assert "was not given" in problems(signed.trial, key)
    alone = monitor.audit_verify(signed.trial, public_key=new.public_key)
    assert (alone.ok, alone.signed_from) == (True, 4)
    assert "was not given" in alone.notices[0]


def test_a_restore_goes_on_with_the_key_or_says_how(signed, key, tmp_path):
    saved = monitor.backup(signed.trial, tmp_path / "saved.db")
    moved = monitor.Trial(tmp_path / "moved")
    assert "no longer sign" in monitor.restore(moved, saved.file).notices[0]
    assert problems(moved, key) == ""
    older = monitor.Trial(tmp_path / "older")
    for trial in (older, signing_with(older, None)):
        assert "--new-key NEW --reason" in refusal_of(monitor.restore, trial, saved.file)
    assert not older.folder.exists()
    done = in_process("restore", saved.file, "--trial", older.folder, "--new-key", tmp_path / "new", "--reason", "Fire")
    assert done.returncode == 0, done.stderr
    assert monitor.audit_verify(older, public_key=[key.public_key, tmp_path / "new.pub"]).ok
    view(moved)


def test_without_the_key_the_inbox_waits_and_no_page_is_written(bench, key):
    bench.init()
    bench.load(patients()[:12])
    monitor.look(bench.trial, reason="Early")
    keyless = signing_with(bench.trial, None)
    waiting = Path(shutil.copy(bench.csv(patients()), bench.trial.folder / "inbox"))
    assert VARIABLE in refusal_of(monitor.run_once, keyless, settle=0)
    assert waiting.exists()
    assert VARIABLE in refusal_of(monitor.report, keyless)
    assert problems(bench.trial, key) == ""


def test_the_demo_leaves_the_key_alone(key, tmp_path):
    class Begun(Exception):
        pass

    def stop(line):
        raise Begun

    with pytest.raises(Begun):
        monitor.demo(tmp_path / "demo", narrate=stop)
    assert rows(monitor.Trial(tmp_path / "demo"), tables.seals) == []
    assert not head_file(Path(key.file)).exists()


def test_status_does_not_import_cryptography(bench, key):
    bench.init()
    program = (
        "import sys, monitor, monitor.cli.app; monitor.status(monitor.Trial(sys.argv[1]));"
        "assert 'cryptography' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program, bench.trial.folder], check=True, cwd=ROOT)


def test_a_trial_of_the_first_revision_upgrades_signed_and_verifies(either, key, tmp_path):
    head = thaw(FROZEN / "0001/shared.sql.xz", either.trial.folder)
    if either.database:
        with (
            Database(either.trial.folder / "trial.db").transaction(write=False) as source,
            migrate.creating(database_of(either.trial), "0001") as target,
        ):
            migrate.copy_rows(source, target)
    done = monitor.upgrade(either.trial)
    assert (done.old, done.new) == ("0001", tables.REVISION)
    found = monitor.audit_verify(either.trial, anchor=head, public_key=key.public_key)
    assert (found.problems, found.notices, found.signed_from) == ((), (), found.events)


def add_secrets(trial):
    with writing(trial) as log:
        log.connection.execute(tables.credentials.insert().values((1, "ann", "SECRET-hash", "SECRET-totp", 7)))
        for number, purpose in enumerate(("login", "recovery"), 1):
            row = (number, f"SECRET-{purpose}", purpose, "ann", "", "", "")
            log.connection.execute(tables.tokens.insert().values(row))


def new_identity(bench):
    identity = pyrage.x25519.Identity.generate()
    return bench.file(f"# created by a test\n{identity}\n", ".txt"), str(identity.to_public())


@pytest.fixture
def peopled(either):
    either.init()
    with writing(either.trial) as log:
        log.append(Act.PERSON, {"padding": "x" * 200_000})  # So that a backup has several of age's chunks.
    add_secrets(either.trial)
    return either


def test_a_plain_backup_holds_no_secret_and_its_restore_says_so(peopled, tmp_path):
    saved = Path(monitor.backup(peopled.trial, tmp_path / "plain.db").file)
    assert b"SECRET" not in saved.read_bytes()
    (notice,) = monitor.restore(monitor.Trial(tmp_path / "back"), saved).notices
    assert "user reset" in notice


def test_an_encrypted_backup_keeps_credentials_and_recovery_codes(peopled, tmp_path):
    identity, recipient = new_identity(peopled)
    saved = monitor.backup(peopled.trial, tmp_path / "saved.age", encrypt_to=[new_identity(peopled)[1], recipient])
    assert b"SECRET" not in Path(saved.file).read_bytes()
    back = monitor.Trial(tmp_path / "back")
    (notice,) = monitor.restore(back, saved.file, identity=identity).notices
    assert "can log in as they could at the backup" in notice
    assert rows(back, tables.credentials) == rows(peopled.trial, tables.credentials)
    assert [token.purpose for token in rows(back, tables.tokens)] == ["recovery"]
    assert monitor.audit_verify(back, anchor=saved.head).ok


def test_a_backup_cut_short_or_opened_wrongly_leaves_nothing(peopled, tmp_path, monkeypatch):
    identity, recipient = new_identity(peopled)
    saved = Path(monitor.backup(peopled.trial, tmp_path / "saved.age", encrypt_to=recipient).file)
    whole = saved.read_bytes()
    attempts = [
        (saved, None, "is encrypted"),
        (saved, new_identity(peopled)[0], "cannot be decrypted"),
        (saved, peopled.file(recipient), "is not an age identity"),
        (peopled.file(whole[:5]), identity, "not a backup"),
        *((peopled.file(whole[:length]), identity, "cannot be decrypted") for length in (30, 200, 100_000, -1)),
    ]
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    before = set(tmp_path.rglob("*"))
    for file, opener, said in attempts:
        assert said in refusal_of(monitor.restore, monitor.Trial(tmp_path / "back"), file, identity=opener)
    secret = identity.read_text().split()[-1]
    assert secret not in refusal_of(monitor.backup, peopled.trial, tmp_path / "other.age", encrypt_to=secret)
    assert set(tmp_path.rglob("*")) == before


def test_pdfs_are_encrypted_with_aes_256(bench, monkeypatch):
    blank = io.BytesIO()
    writer = PdfWriter()
    writer.add_blank_page(100, 100)
    writer.write(blank)
    monkeypatch.setattr(pdf_copies, "as_pdf", lambda _: blank.getvalue())
    bench.init()
    bench.load(patients())
    password = bench.file("correct horse battery\r\n")
    assert "Add --pdf" in refusal_of(monitor.report, bench.trial, password_file=password)
    assert "12 to 127" in refusal_of(monitor.report, bench.trial, pdf=True, password_file=bench.file("\n"))
    monitor.report(bench.trial, pdf=True, password_file=password)
    files = list(bench.trial.folder.rglob("*.pdf"))
    assert len(files) == 2
    for file in files:
        reader = PdfReader(file)
        assert reader.trailer["/Encrypt"]["/CF"]["/StdCF"]["/CFM"] == "/AESV3"
        with pytest.raises(FileNotDecryptedError):
            len(reader.pages)
        assert len(PdfReader(file, password="correct horse battery").pages) == 1
