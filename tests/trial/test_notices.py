"""Notices, against a real SMTP server on loopback."""

import asyncio
import itertools
import ssl
import subprocess
import time
from datetime import timedelta
from email import message_from_bytes, policy

import pytest
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import SMTP, AuthResult

import monitor
from monitor.access.handle import writing
from monitor.protocol.vocabulary import Act
from monitor.service import notices, runner
from tests.builders import cli, patients
from tests.postgres import PASSWORD, free_port
from tests.trial.test_service import drop, service, wait_until

pytestmark = pytest.mark.filterwarnings("ignore:Requiring AUTH", "ignore:Session.login_data")

ANN = "ann@example.org"
BOB = "bob@example.org"
CAT = "cat@example.org"
HANG_UP = "hang up"
SILENCE = "silence"


class Session(SMTP):
    """Where `faults` has an entry for a step, that is the reply."""

    async def fault(self, step):
        reply = self.event_handler.faults.get(step)
        while self.event_handler.faults.get(step) == SILENCE:
            await asyncio.sleep(0.02)
        if reply in (None, SILENCE):
            return False
        if reply != HANG_UP:
            await super().push(reply)
        if reply == HANG_UP or reply.startswith("421"):
            self.transport.close()
        return True

    async def push(self, status):
        if status == "250 taken":
            if await self.fault("after the dot"):
                return
        elif status == f"220 {self.hostname} {self.__ident__}":
            self.event_handler.connections += 1
            if await self.fault("greeting"):
                return
        await super().push(status)

    async def smtp_STARTTLS(self, arg):
        if not await self.fault("STARTTLS"):
            await super().smtp_STARTTLS(arg)

    async def smtp_AUTH(self, arg):
        if not await self.fault("AUTH"):
            await super().smtp_AUTH(arg)

    async def smtp_MAIL(self, arg):
        self.event_handler.commands.append(arg)
        if not await self.fault("MAIL"):
            await super().smtp_MAIL(arg)

    async def smtp_RCPT(self, arg):
        self.event_handler.commands.append(arg)
        if not await self.fault(arg[len("TO:<") : -1]):
            await super().smtp_RCPT(arg)

    async def smtp_DATA(self, arg):
        if not await self.fault("DATA"):
            await super().smtp_DATA(arg)

    async def smtp_QUIT(self, arg):
        if not await self.fault("QUIT"):
            await super().smtp_QUIT(arg)


class Listener(Controller):
    def factory(self):
        return Session(self.handler, **self.SMTP_kwargs)


class Server:
    """`messages` holds those that it took. `refusals` gives the reply to any message that has certain bytes in it."""

    def __init__(self):
        self.port = free_port()
        self.listener = None
        self.faults = {}
        self.refusals = {}
        self.delay = 0
        self.connections = 0
        self.commands = []
        self.envelopes = []

    def start(self, **options):
        self.listener = Listener(self, "127.0.0.1", self.port, server_hostname="localhost", **options)
        self.listener.start()

    def settings(self, **changes):
        usual = {"host": "127.0.0.1", "port": self.port, "security": "none", "sender": "unit@example.org"}
        return usual | {"to": [ANN, BOB]} | changes

    async def handle_DATA(self, server, session, envelope):
        for words, reply in self.refusals.items():
            if words in envelope.content:
                return reply
        self.envelopes.append(envelope)
        await asyncio.sleep(self.delay)
        return "250 taken"

    @property
    def messages(self):
        return [message_from_bytes(envelope.content, policy=policy.default) for envelope in self.envelopes]

    @property
    def recipients(self):
        return [envelope.rcpt_tos for envelope in self.envelopes]


@pytest.fixture
def stopped_server():
    server = Server()
    yield server
    if server.listener:
        server.listener.stop()


@pytest.fixture
def server(stopped_server):
    stopped_server.start()
    return stopped_server


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    folder = tmp_path_factory.mktemp("certificate")
    command = (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=test "
        "-addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out certificate.pem"
    )
    subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    return folder / "certificate.pem"


@pytest.fixture
def tls(certificate, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, certificate.with_name("key.pem"))
    return context


@pytest.fixture
def login(monkeypatch):
    monkeypatch.setenv("BASKET_MONITOR_SMTP_USER", "unit")
    monkeypatch.setenv("BASKET_MONITOR_SMTP_PASSWORD", PASSWORD)

    def check(server, session, envelope, mechanism, given):
        return AuthResult(success=(given.login, given.password) == (b"unit", PASSWORD.encode()), handled=False)

    return {"authenticator": check, "auth_required": True}


@pytest.fixture
def secure_server(stopped_server, tls, login):
    stopped_server.start(tls_context=tls, require_starttls=True, **login)
    return stopped_server


def run(bench):
    work = monitor.run_once(bench.trial, settle=0).work
    assert not work.failures
    return " ".join(work.warnings)


def refuse(bench, *names):
    """The quickest way to a notice is a bad file in the inbox."""
    for name in names or ["bad.csv"]:
        drop(bench, name, b"patient,outcome\n1,<5\n")
    return run(bench)


def waiting(bench):
    return "\n".join(monitor.status(bench.trial).waiting)


def amend(bench, settings):
    monitor.amend(bench.trial, bench.protocol(notices=settings), reason="The mail has changed")


def test_notices_wait_out_a_mail_outage_and_carry_no_result(either, stopped_server, login, monkeypatch):
    either.init(notices=stopped_server.settings())
    drop(either, "good.csv", patients())
    with monkeypatch.context() as broken:
        broken.setattr(runner, "compute_look", None)
        drop(either, "bad.csv", b"patient,outcome\n1,<5\n")
        monitor.run_once(either.trial, settle=0)
    assert "could not be sent" in run(either)
    stopped_server.start(auth_require_tls=False, **login)
    assert run(either) == run(either) == ""
    subjects = ["Test: a file was refused", "Test: a look failed", "Test: the reports of look 1 are ready"]
    assert [message["Subject"] for message in stopped_server.messages] == subjects
    words = " ".join(message.get_content() for message in stopped_server.messages).lower().split()
    assert not {"go", "no-go", "continue", "active", "placebo", "<5", "probability"} & set(words)
    assert monitor.audit_verify(either.trial).ok


def test_unsent_notices_lapse_when_the_protocol_no_longer_asks_for_any(bench, stopped_server):
    bench.init(notices=stopped_server.settings())
    refuse(bench)
    assert waiting(bench)
    monitor.amend(bench.trial, bench.protocol(), reason="No more mail")
    assert not waiting(bench)


@pytest.mark.parametrize("refused", [0, 1])
def test_a_notice_recorded_by_the_first_release_is_not_sent_again(bench, stopped_server, refused):
    bench.init(notices=stopped_server.settings())
    with writing(bench.trial) as log:
        about = log.append(Act.REFUSAL, {"command": "load", "problems": 1, "files": ["bad.csv"], "inbox": True})
        log.append(Act.NOTICE, {"about": about, "recipients_refused": refused})
    stopped_server.start()
    amend(bench, stopped_server.settings(to=[ANN, BOB, CAT]))
    assert run(bench) == waiting(bench) == ""
    assert not stopped_server.messages


@pytest.mark.parametrize(
    "reply",
    ["450 greylisted", "452 too many", "552 too many", "421 closing", "530 log in", "554 5.7.1 no relay", HANG_UP],
)
@pytest.mark.parametrize(("delayed", "other"), [(ANN, BOB), (BOB, ANN)])
def test_a_delayed_recipient_is_retried_alone(bench, server, reply, delayed, other):
    bench.init(notices=server.settings())
    server.faults[delayed] = reply
    assert delayed in refuse(bench)
    assert server.recipients == [[other]]
    assert f"not yet sent, for {delayed}." in waiting(bench)
    server.faults.clear()
    assert run(bench) == run(bench) == waiting(bench) == ""
    assert server.recipients == [[other], [delayed]]
    assert len({message["Message-ID"] for message in server.messages}) == 1


def test_a_refused_address_is_shown_and_not_retried_until_mail_reaches_it(bench, server):
    bench.init(notices=server.settings())
    server.faults[BOB] = "550 5.1.1 no such user"
    assert f"given up, for {BOB}" in refuse(bench, "first.csv")
    server.faults.clear()
    run(bench)
    assert server.recipients == [[ANN]]
    assert waiting(bench) == (
        f"The notice that a file was refused: given up, for {BOB}. 2026-01-01 12:00 UTC: The mail server answered "
        "550 5.1.1 to the address. Correct or remove it in notices.to, with `basket-monitor amend`."
    )
    refuse(bench, "second.csv")
    assert server.recipients == [[ANN], [ANN, BOB], [BOB]]
    assert "first.csv" in server.messages[-1].get_content()
    assert not waiting(bench)


@pytest.mark.parametrize("reply", ["450 later", "550 no such user"])
@pytest.mark.parametrize(("to", "later"), [([ANN], []), ([ANN, CAT], [[CAT]])])
def test_an_amendment_redirects_an_unfinished_notice_and_no_finished_one(bench, server, reply, to, later):
    bench.init(notices=server.settings())
    refuse(bench, "finished.csv")
    server.faults[BOB] = reply
    refuse(bench, "unfinished.csv")
    assert BOB in waiting(bench)
    amend(bench, server.settings(to=to))
    amend(bench, server.settings(to=[*to, "new@example.org"]))
    assert server.recipients == [[ANN, BOB], [ANN], *later]
    assert not waiting(bench)


def test_a_refused_message_blocks_no_other_and_is_shown_until_mail_goes_a_week_later(bench, server):
    bench.init(notices=server.settings())
    server.refusals[b"first.csv"] = "554 5.6.0 looks like spam"
    refuse(bench, "first.csv", "second.csv")
    server.refusals.clear()
    bench.now += timedelta(days=6)
    refuse(bench, "third.csv")
    assert f"given up, for {ANN}, {BOB}" in waiting(bench)
    assert "554 5.6.0 to the message" in cli("status", *bench.options).stdout
    bench.now += timedelta(days=1)
    refuse(bench, "fourth.csv")
    assert not waiting(bench)
    assert len(server.messages) == 3


@pytest.mark.parametrize("step", [ANN, "DATA"])
def test_what_was_given_up_is_tried_again_from_a_new_sender(bench, server, step):
    bench.init(notices=server.settings(to=ANN))
    server.faults[step] = "554 sender not verified"
    refuse(bench)
    assert "given up" in waiting(bench)
    server.faults.clear()
    amend(bench, server.settings(to=ANN, sender="verified@example.org"))
    assert server.recipients == [[ANN]]
    assert not waiting(bench)


@pytest.mark.parametrize(
    ("step", "reply", "shown"),
    [
        ("greeting", "421 busy", "421 to the connection"),
        ("greeting", "554 no service", "554 to the connection"),
        ("greeting", "* OK IMAP", "was not SMTP"),
        ("greeting", HANG_UP, "hung up at the connection"),
        ("STARTTLS", "454 4.7.0 not now", "454 4.7.0 to STARTTLS"),
        ("STARTTLS", "554 never", "554 to STARTTLS. Check notices.security"),
        ("AUTH", "454 not now", "454 to the login"),
        ("AUTH", f"535 5.7.8 \x1b[2J{PASSWORD}", "535 5.7.8 to the login. Check BASKET_MONITOR_SMTP_USER"),
        ("MAIL", "451 not now", "451 to the sender"),
        ("MAIL", "550 not you", "550 to the sender. Check notices.sender"),
        ("DATA", "451 not now", "451 to the message"),
        ("DATA", "530 log in", "530 to the message"),
        ("DATA", HANG_UP, "hung up at DATA"),
    ],
)
def test_a_fault_of_the_server_or_the_setup_is_named_and_loses_nothing(bench, secure_server, step, reply, shown):
    bench.init(notices=secure_server.settings(security="starttls"))
    secure_server.faults[step] = reply
    warning = refuse(bench)
    assert shown in warning
    assert shown in waiting(bench)
    assert PASSWORD not in warning + waiting(bench) + str(monitor.audit_events(bench.trial))
    secure_server.faults.clear()
    assert run(bench) == waiting(bench) == ""
    assert secure_server.recipients == [[ANN, BOB]]


@pytest.mark.parametrize(("password", "shown"), [("wrong-word", "535 5.7.8 to the login"), ("pässword", "only ASCII")])
def test_a_bad_password_loses_nothing(bench, secure_server, monkeypatch, password, shown):
    bench.init(notices=secure_server.settings(security="starttls"))
    with monkeypatch.context() as mistaken:
        mistaken.setenv("BASKET_MONITOR_SMTP_PASSWORD", password)
        assert password not in refuse(bench)
    assert shown in waiting(bench)
    run(bench)
    assert secure_server.recipients == [[ANN, BOB]]


@pytest.mark.parametrize(("security", "option"), [("starttls", "tls_context"), ("tls", "ssl_context")])
def test_the_certificate_must_be_trusted_and_name_the_host(bench, stopped_server, tls, monkeypatch, security, option):
    stopped_server.start(**{option: tls})
    bench.init(notices=stopped_server.settings(security=security, host="localhost"))
    assert "Hostname mismatch" in refuse(bench)
    with monkeypatch.context() as untrusted:
        untrusted.delenv("SSL_CERT_FILE")
        amend(bench, stopped_server.settings(security=security))
    assert "certificate is not trusted (self" in waiting(bench)
    assert not stopped_server.commands
    run(bench)
    assert stopped_server.recipients == [[ANN, BOB]]


def test_a_server_without_starttls_is_sent_nothing(bench, server):
    bench.init(notices=server.settings(security="starttls"))
    assert "does not offer STARTTLS" in refuse(bench)
    assert not server.commands


@pytest.mark.parametrize(("replies", "events"), [(["450 later"], 1), (["450 later", "451 later"], 5)])
def test_retries_do_not_grow_the_trail_without_bound(bench, server, replies, events):
    bench.init(notices=server.settings(to=ANN))
    server.refusals[b"bad.csv"] = replies[-1]
    refuse(bench)
    for reply in itertools.islice(itertools.cycle(replies), 10):
        server.refusals[b"bad.csv"] = reply
        run(bench)
    assert len(bench.events("notice")) == events
    server.refusals.clear()
    run(bench)
    assert server.recipients == [[ANN]]


@pytest.mark.parametrize("reply", ["421 closing", "500 what?", HANG_UP, SILENCE])
def test_no_answer_to_quit_undoes_a_delivery(bench, server, reply):
    bench.init(notices=server.settings())
    server.faults["QUIT"] = reply
    started = time.monotonic()
    assert refuse(bench) == run(bench) == ""
    assert time.monotonic() - started < 12
    assert len(server.messages) == 1


@pytest.mark.slow
def test_a_server_that_takes_17_seconds_over_the_message_gets_it_once(bench, server):
    bench.init(notices=server.settings())
    server.delay = 17
    # A second slow message would keep the user waiting as long again.
    assert "will send the notices left" in refuse(bench, "first.csv", "second.csv")
    server.delay = 0
    assert run(bench) == waiting(bench) == ""
    assert len(server.messages) == 2


def test_a_message_that_is_never_confirmed_is_sent_twice_and_then_shown(bench, server):
    bench.init(notices=server.settings())
    server.faults["after the dot"] = HANG_UP
    assert "will try again" in refuse(bench)
    assert "given up" in run(bench)
    assert run(bench) == ""
    assert len(server.messages) == 2
    assert "did not confirm" in waiting(bench)


@pytest.mark.parametrize("step", ["greeting", "after the dot"])
@pytest.mark.slow
def test_a_silent_server_holds_up_neither_the_service_nor_a_load(bench, server, step):
    bench.init(notices=server.settings())
    server.faults[step] = SILENCE
    connections = server.connections
    with service(bench) as log:
        drop(bench, "first.csv", b"patient,outcome\n1,<5\n")
        wait_until(lambda: server.connections > connections)
        started = time.monotonic()
        drop(bench, "second.csv", b"patient,outcome\n1,<5\n")
        wait_until(lambda: "second.csv" in log.read_text())
        assert "will send the notices left" in bench.load(patients()[:2]).work.warnings[0]
        assert time.monotonic() - started < 14
        server.faults.clear()
        wait_until(lambda: not waiting(bench))
    assert len(server.messages) == 2


def test_the_service_pauses_between_retries_but_not_before_a_new_notice(bench, server, monkeypatch):
    def service_round():
        notices.send_notices(bench.trial, back_off=True)
        return server.commands.count(f"TO:<{BOB}>")

    bench.init(notices=server.settings())
    server.faults[BOB] = "450 later"
    refuse(bench)
    assert [service_round(), service_round()] == [2, 2]
    real = time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: real() + 61)
    assert [service_round(), service_round()] == [3, 3]
    with writing(bench.trial) as log:
        log.append(Act.FAILURE, {"job": "letter", "attempt": 1, "message": "The disk is full."})
    service_round()
    assert server.recipients == [[ANN], [ANN]]


@pytest.mark.parametrize(
    ("written", "sent"),
    [
        ("a@example.org.", "a@example.org"),
        (".a@example.org", '".a"@example.org'),
        ("a.@example.org", '"a."@example.org'),
        ("a..b@example.org.", '"a..b"@example.org'),
    ],
)
def test_an_address_with_stray_dots_is_spelled_as_smtp_requires(bench, server, written, sent):
    bench.init(notices=server.settings(sender=written, to=[written, BOB]))
    assert refuse(bench) == ""
    assert server.commands == [f"FROM:<{sent}>", f"TO:<{sent}>", f"TO:<{BOB}>"]
    assert server.envelopes[0].content.decode().startswith(f"From: {sent}\r\nTo: {sent},\r\n {BOB}\r\n")
    assert server.messages[0]["Message-ID"].endswith("@example.org>")


@pytest.mark.parametrize("address", ["a@.example.org", "a@example..org", "a@example.org..", "a@."])
def test_an_address_with_no_usable_domain_is_reported_and_stops_no_other(bench, server, address):
    bench.init(notices=server.settings(sender=address, to=[address, BOB]))
    assert "notices.sender has a misplaced dot" in refuse(bench)
    amend(bench, server.settings(to=[address, BOB]))
    assert server.recipients == [[BOB]]
    assert f"given up, for {address}." in waiting(bench)


def test_a_mailbox_listed_twice_is_named_once(bench, server):
    bench.init(notices=server.settings(to=[ANN, ANN, "ann@EXAMPLE.org", "ann@example.org."]))
    refuse(bench)
    assert server.recipients == [[ANN]]


def test_any_title_arrives_whole_in_seven_bits(bench, server):
    bench.init(trial={"title": ".Étude"}, notices=server.settings())
    refuse(bench)
    assert server.envelopes[0].content.isascii()
    assert server.messages[0].get_content().startswith(".Étude: a file was refused.")
