"""A portal to test: in this process on the bench's clock, or as a real server on loopback."""

import html
import io
import os
import re
import signal
import subprocess
import time
from datetime import timedelta

import httpx
import pyotp

import monitor
from monitor.access.throttle import Throttle
from monitor.trial.login import Gate
from monitor.web.app import create_app
from tests.builders import COMMAND

PASSWORD = "tulip gravel ninety lantern"
ROLES = ["data-manager", "statistician", "member", "chair", "sponsor", "auditor", "administrator"]


def hidden(page, name):
    return html.unescape(re.search(f'name="{name}" value="([^"]*)"', page)[1])


def coded(page, name):
    return html.unescape(re.search(f'<code id="{name}">(.*?)</code>', page)[1])


def path_of(link):
    return "/" + link.split("/", 3)[3]


class Visitor:
    """One browser. `next_code` gives a code that has not been used."""

    def __init__(self, client, next_code, name=""):
        self.client, self._next_code, self.name, self.secret = client, next_code, name, None

    def get(self, path, **options):
        return self.client.get(path, **options)

    def post(self, path, files=(), **fields):
        fields = {"csrf_token": hidden(self.get("/login").text, "csrf_token")} | fields
        if isinstance(self.client, httpx.Client):
            sent = [("files", (file.name, file.read_bytes())) for file in files]
            return self.client.post(path, data=fields, files=sent or None)
        return self.client.post(
            path, data=fields | {"files": [(io.BytesIO(one.read_bytes()), one.name) for one in files]}
        )

    def code(self):
        return self._next_code(self)

    def accept(self, link):
        self.secret = coded(self.get(path_of(link)).text, "secret")
        reply = self.post(path_of(link), password=PASSWORD, again=PASSWORD, code=self.code())
        assert reply.status_code == 200, reply.text
        self.recovery_codes = re.findall("<li><code>(.*?)</code>", reply.text)
        return self

    def log_in(self, **changed):
        return self.post(
            "/login",
            **{"name": self.name, "password": PASSWORD}
            | (changed if "code" in changed else changed | {"code": self.code()}),
        )

    def upload(self, file, reason=""):
        preview = self.post("/upload", files=[file])
        assert preview.status_code == 200, preview.text
        return self.post("/upload/confirm", ticket=hidden(preview.text, "ticket"), reason=reason)

    def sign(self, document, **changed):
        """`document` is such as /looks/1/closed."""
        self.get(document)
        form = document.removesuffix("/closed") + "/sign"
        fields = {"sha256": hidden(self.get(form).text, "sha256"), "password": PASSWORD} | changed
        return self.post(form, **fields if "code" in fields else fields | {"code": self.code()})

    def meet(self, look, day, more=(), **decisions):
        form = f"/looks/{look}/meeting"
        fields = {f"decision:{name}": verdict for name, verdict in decisions.items()} | dict(more)
        return self.post(
            form, decisions=hidden(self.get(form).text, "decisions"), met_on=day, reason="Minute 1", **fields
        )


class Site:
    def __init__(self, bench, secure=False):
        self.bench, self.waits, self.seconds = bench, [], 0.0
        self.gate = Gate(bench.trial, Throttle(lambda: self.seconds, self._sleep))
        self.app = create_app(bench.trial, hosts=["localhost"], secure=secure, start_work=self._work, gate=self.gate)

    def _sleep(self, seconds):
        self.waits.append(seconds)
        self.seconds += seconds

    def _work(self):
        assert not monitor.run_once(self.bench.trial, settle=0).work.failures

    def _next_code(self, visitor):
        self.bench.now += timedelta(seconds=30)
        return pyotp.TOTP(visitor.secret).at(self.bench.now)

    def visitor(self, name="", like=None):
        made = Visitor(self.app.test_client(), self._next_code, like.name if like else name)
        made.secret = like and like.secret
        return made

    def join(self, role, name=None, **details):
        name = name or role
        invited = monitor.add_user(self.bench.trial, name, role=role, **{"printed_name": f"Test {name}"} | details)
        return self.visitor(name).accept(invited.invitation)


class Server:
    """`serve`, in a process group of its own, so that it can be killed whole."""

    def __init__(self, bench, *options):
        self.bench, self.options, self.port = bench, options, 0
        self.start()

    def start(self):
        command = [*COMMAND, "serve", "--port", str(self.port), *self.bench.options, *map(str, self.options)]
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True, start_new_session=True)
        self.url = self.process.stdout.readline().split()[-1]
        self.port = int(self.url.rpartition(":")[2])

    def kill(self):
        os.killpg(self.process.pid, signal.SIGKILL)
        self.process.communicate()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    def join(self, role, name=None, **client):
        """The real clock gives a new code twice a minute, so recovery codes stand in after the first."""

        def next_code(visitor):
            return (
                visitor.recovery_codes.pop() if hasattr(visitor, "recovery_codes") else pyotp.TOTP(visitor.secret).now()
            )

        name = name or role
        invited = monitor.add_user(self.trial, name, role=role, printed_name=f"Test {name}")
        connection = httpx.Client(base_url=self.url, timeout=60, trust_env=False, **client)
        return Visitor(connection, next_code, name).accept(invited.invitation)

    @property
    def trial(self):
        return monitor.Trial(self.bench.trial.folder, database=self.bench.database)


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.2)
