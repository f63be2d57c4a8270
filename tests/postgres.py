"""A throwaway PostgreSQL cluster on loopback."""

import itertools
import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

PASSWORD = "s3cret-Xq7"


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def server_programs():
    """Debian keeps them off PATH."""
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    return found and Path(found).parent


class Cluster:
    def __enter__(self):
        self.folder, self.port, self.names = Path(tempfile.mkdtemp()), free_port(), itertools.count()
        self.user = "postgres" if os.geteuid() == 0 else None  # The server refuses to run as root.
        (self.folder / "password").write_text(PASSWORD)
        if self.user:
            shutil.chown(self.folder, self.user)
            shutil.chown(self.folder / "password", self.user)
        self._run("initdb", "-D", "data", "-U", "trial", "-A", "password", "--pwfile", "password", "-E", "UTF8", "-N")
        self.control("start")
        return self

    def __exit__(self, *_):
        self.control("stop")
        shutil.rmtree(self.folder)

    def _run(self, program, *arguments):
        subprocess.run(
            [server_programs() / program, *arguments], cwd=self.folder, user=self.user, check=True, capture_output=True
        )

    def control(self, action):
        options = f"-h 127.0.0.1 -p {self.port} -k {self.folder}"
        self._run("pg_ctl", action, "-D", "data", "-l", "log", "-w", "-m", "immediate", "-o", options)

    def url(self, name):
        return f"postgresql://trial:{PASSWORD}@127.0.0.1:{self.port}/{name}"

    def new_database(self):
        import psycopg

        name = f"trial_{next(self.names)}"
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return self.url(name)
