"""A stand-in for REDCap's API on loopback, with an invented longitudinal project."""

import hashlib
import json
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import BaseRequestHandler
from urllib.parse import parse_qsl

from tests.builders import patients

TOKEN = "0123456789ABCDEF0123456789ABCDEF"
FORMS = {
    "enrolment": ["record_id", "full_name", "cohort", "status"],
    "visit": ["score", "remarks"],
    "adverse_event": ["ae_term", "ae_serious"],
    "medication": ["drug"],
}
CHECKBOXES = {"status": ["status___1", "status____99"]}
ADDED = ["redcap_event_name", "redcap_repeat_instrument", "redcap_repeat_instance"]
PATIENTS = patients({"lung": 12, "skin": 12})


@dataclass
class Reply:
    """`missing_bytes` are promised and never sent. A reply that `stalls` sends nothing."""

    body: object = b""
    status: int = 200
    headers: dict[str, str] = field(default_factory=dict)
    missing_bytes: int = 0
    stalls: bool = False


def invented_rows():
    rows = []
    for patient in PATIENTS:
        first = {"record_id": patient["patient"], "redcap_event_name": "baseline_arm_1"}
        enrolment = {"full_name": "Ann Other", "cohort": patient["subtrial"], "enrolment_complete": "2"}
        unticked = dict.fromkeys(CHECKBOXES["status"], "0")
        rows.append(first | enrolment | unticked | {"score": str(patient["baseline"]), "visit_complete": "2"})
        rows.append(
            first | {"redcap_event_name": "week_12_arm_1", "score": str(patient["outcome"]), "visit_complete": "2"}
        )
    repeats = [
        ("adverse_event", 1, {"ae_term": "Rash", "ae_serious": "0"}),
        ("adverse_event", 2, {"ae_term": "Sepsis", "ae_serious": "1"}),
        ("medication", 1, {"drug": "Aspirin"}),
    ]
    for form, instance, values in repeats:
        place = {"record_id": "P0-0", "redcap_event_name": "baseline_arm_1", "redcap_repeat_instrument": form}
        rows.append(place | {"redcap_repeat_instance": instance, f"{form}_complete": "2"} | values)
    return rows


class Redcap(ThreadingHTTPServer):
    """`interfere` sees each request, and may return a reply to send in place of the true one."""

    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/api/"
        self.project_id = 212
        self.forms = {form: list(fields) for form, fields in FORMS.items()}
        self.rows = invented_rows()
        self.withheld: set[str] = set()
        self.hashes_ids = False
        self.requests: list[dict[str, str]] = []
        self.interfere: Callable[[dict[str, str]], Reply | None] = lambda request: None
        self.closing = threading.Event()

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.closing.set()
        self.shutdown()
        self.server_close()

    def pulls(self):
        return sum(request["content"] == "project" for request in self.requests)

    def fields_asked(self):
        return {name for request in self.requests for name in _listed(request, "fields")}

    def answer(self, request):
        if request.get("token") != TOKEN:
            return Reply({"error": "You do not have permissions to use the API"}, 403)
        if request["content"] == "project":
            return Reply({"project_id": self.project_id, "project_title": "Invented", "is_longitudinal": 1})
        if request["content"] == "metadata":
            return Reply([_described(name, form) for form, fields in self.forms.items() for name in fields])
        return self._records(_listed(request, "fields"), _listed(request, "records"))

    def _records(self, asked, records):
        known = [name for form, fields in self.forms.items() for name in (*fields, f"{form}_complete")]
        if not set(asked) <= set(known):
            return Reply({"error": "The following values in the parameter 'fields' are not valid"}, 400)
        # Backwards, so that nothing can come to rely on the server's order.
        fields = [name for name in reversed(known) if name in asked and name not in self.withheld]
        columns = [*ADDED, *(column for name in fields for column in CHECKBOXES.get(name, [name]))]
        rows = [row for row in self.rows if not records or row["record_id"] in records]
        if self.hashes_ids:
            rows = [row | {"record_id": hashlib.md5(row["record_id"].encode()).hexdigest()} for row in rows]
        return Reply([{column: row.get(column, "") for column in columns} for row in rows])


def _described(name, form):
    return {"field_name": name, "form_name": form, "field_type": "checkbox" if name in CHECKBOXES else "text"}


def _listed(request, name):
    return [value for key, value in request.items() if key.startswith(f"{name}[")]


class NoTls(BaseRequestHandler):
    """Answers a TLS greeting in plain text."""

    def handle(self):
        self.request.recv(65536)
        self.request.sendall(b"HTTP/1.0 400 Bad Request\r\n\r\n")


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        request = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        self.server.requests.append(request)
        reply = self.server.interfere(request) or self.server.answer(request)
        if reply.stalls:
            self.server.closing.wait(10)
            return
        body = reply.body if isinstance(reply.body, bytes) else json.dumps(reply.body).encode()
        self.send_response(reply.status)
        for name, value in (reply.headers | {"Content-Length": str(len(body) + reply.missing_bytes)}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass
