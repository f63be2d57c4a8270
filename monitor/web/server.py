"""Serving the portal with gunicorn."""

import os
import socket
import ssl
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from gunicorn.app.base import BaseApplication
from werkzeug.middleware.proxy_fix import ProxyFix

from monitor.access.handle import Trial, signing_key_of, writing
from monitor.access.site import stated_address
from monitor.common.errors import refusal
from monitor.common.phrasing import option
from monitor.protocol.sources import is_loopback
from monitor.store.seals import seal_on_commit
from monitor.trial.login import Gate
from monitor.web.app import create_app
from monitor.web.work import Background

_LOOPBACK_NAMES = ("localhost", "127.0.0.1", "[::1]")
_THREADS = 32


@dataclass(frozen=True)
class Listening:
    """`url` is the address that people type, where that is not the host and port themselves."""

    host: str
    port: int
    certificate: Path | None
    key: Path | None
    behind_proxy: bool
    url: str | None

    @property
    def secure(self) -> bool:
        return self.behind_proxy or self.certificate is not None

    @property
    def host_in_url(self) -> str:
        return f"[{self.host}]" if ":" in self.host else self.host


def serve(folder: Path, database: str | None, how: Listening, announce: Callable[[str], None]) -> None:
    """Until it is sent SIGTERM or SIGINT."""
    trial = Trial(folder, database=database)
    _require_safe(how)
    with writing(trial) as log:  # Without the trail's key nobody could log in, so that is refused now.
        seal_on_commit(log.connection, signing_key_of(trial))
    hosts = _hosts(how)
    listener = _listener(how)
    port = listener.getsockname()[1]
    background = Background(str(folder), database)
    gate = Gate(trial)
    app = create_app(trial, hosts=hosts, secure=how.secure, start_work=background.start_work, gate=gate)
    address = stated_address(how.url) or f"{'https' if how.certificate else 'http'}://{how.host_in_url}:{port}"
    umask = os.umask(0o077)
    os.umask(umask)
    settings = {
        "bind": f"fd://{listener.detach()}",
        # One process, since the throttle, the previews of uploads and the forms lately sent are in its memory.
        "workers": 1,
        "worker_class": "gthread",
        "threads": _THREADS,
        "timeout": 120,
        "graceful_timeout": 10,
        "umask": umask,
        "control_socket_disable": True,
        "accesslog": None,  # An invitation's address is a secret.
        "loglevel": "warning",
        "forwarded_allow_ips": "",
        "certfile": how.certificate and str(how.certificate),
        "keyfile": how.key and str(how.key),
        "when_ready": lambda _: announce(address),
        "post_worker_init": lambda _: background.start_work(),  # A crash may have left some undone.
        "worker_exit": lambda _server, _worker: gate.failures.record(),
    }
    _Server(ProxyFix(app, x_for=1, x_proto=1) if how.behind_proxy else app, settings).run()


class _Server(BaseApplication):  # type: ignore[misc]
    """Unlike gunicorn's own command, it reads no file of settings from the present folder."""

    def __init__(self, app: Any, settings: dict[str, Any]) -> None:
        self._app = app
        self._settings = settings
        super().__init__()

    def load_config(self) -> None:
        for name, value in self._settings.items():
            self.cfg.set(name, value)

    def load(self) -> Any:
        return self._app


def _require_safe(how: Listening) -> None:
    both = f"{option('certificate')} and {option('key')}"
    if (how.certificate is None) != (how.key is None):
        raise refusal(both, "go together. Give both.")
    if not (how.secure or is_loopback(how.host)):
        advice = f"Give {both}; or {option('behind_proxy')}, where a proxy in front does TLS."
        raise refusal(
            option("host"), f"is not loopback, so passwords and reports would cross a network unencrypted. {advice}"
        )
    if how.certificate:
        try:
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(how.certificate, how.key, password=lambda: b"")
        except OSError:
            advice = "Give a PEM certificate and its own key, with no passphrase."
            raise refusal(both, f"cannot be read, or do not belong together. {advice}") from None


def _hosts(how: Listening) -> list[str]:
    hosts = [*_LOOPBACK_NAMES, how.host_in_url]
    if address := stated_address(how.url):
        hosts.append(urlsplit(address).netloc.lower())
    elif how.certificate:
        hosts += _names_in(how.certificate)
    elif how.behind_proxy:
        hosts.append(socket.gethostname())
    return hosts


def _names_in(certificate: Path) -> list[str]:
    from cryptography import x509

    extensions = x509.load_pem_x509_certificate(certificate.read_bytes()).extensions
    listed = [one.value for one in extensions if isinstance(one.value, x509.SubjectAlternativeName)]
    return [str(name.value).removeprefix("*") for names in listed for name in names]


def _listener(how: Listening) -> socket.socket:
    """Made here, since gunicorn meets a port in use with retries and a log, and not a clear refusal."""
    try:
        return socket.create_server((how.host, how.port), family=socket.AF_INET6 if ":" in how.host else socket.AF_INET)
    except (OSError, OverflowError) as error:
        why = (
            os.strerror(error.errno or 0)
            if isinstance(error, OSError) and (error.errno or 0) > 0
            else "no such address"
        )
        advice = f"Check {option('host')}, or choose another {option('port')}."
        raise refusal(f"{how.host_in_url}:{how.port}", f"cannot be listened on ({why}). {advice}") from None
