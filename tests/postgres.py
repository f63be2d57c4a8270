"""A throwaway PostgreSQL cluster, and PgBouncer before it, on loopback."""

import itertools
import os
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import contextmanager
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


def pgbouncer_program():
    return shutil.which("pgbouncer") or shutil.which("pgbouncer", path="/usr/sbin")


@contextmanager
def small_disk(megabytes):
    """A file system of its own, in memory, for the server to write to. Only root can mount one."""
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["mount", "-t", "tmpfs", "-o", f"size={megabytes}m,mode=700", "tmpfs", folder], check=True)
        try:
            shutil.chown(folder, "postgres")
            yield Path(folder)
        finally:
            subprocess.run(["umount", "--lazy", folder], check=True)


class Cluster:
    def __init__(self, *initdb_options):
        self.initdb_options = initdb_options

    def __enter__(self):
        self.folder, self.port, self.names = Path(tempfile.mkdtemp()), free_port(), itertools.count()
        self.user = "postgres" if os.geteuid() == 0 else None  # The server refuses to run as root.
        (self.folder / "password").write_text(PASSWORD)
        if self.user:
            shutil.chown(self.folder, self.user)
            shutil.chown(self.folder / "password", self.user)
        account = ("-U", "trial", "-A", "password", "--pwfile", "password")
        self._run("initdb", "-D", "data", *account, "-E", "UTF8", "-N", *self.initdb_options)
        self.control("start")
        return self

    def __exit__(self, *_):
        if (self.folder / "data/postmaster.pid").exists():  # A server may have stopped itself.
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

    def new_database(self, encoding="UTF8", **settings):
        """`settings` become the database's defaults."""
        import psycopg

        name = f"trial_{next(self.names)}"
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name} ENCODING '{encoding}' LOCALE 'C' TEMPLATE template0")
            for setting, value in settings.items():
                connection.execute(f"ALTER DATABASE {name} SET {setting} = {value}")
        return self.url(name)


class PgBouncer:
    def __init__(self, cluster, settings):
        self.cluster = cluster
        self.port = free_port()
        self.settings = {
            "listen_addr": "127.0.0.1",
            "listen_port": self.port,
            "unix_socket_dir": "",
            "auth_type": "plain",
            "auth_file": "users",
            "pool_mode": "transaction",
            **settings,
        }

    def __enter__(self):
        folder = self.cluster.folder
        lines = ["[databases]", f"* = host=127.0.0.1 port={self.cluster.port}", "[pgbouncer]"]
        lines += [f"{name} = {value}" for name, value in self.settings.items()]
        (folder / "pgbouncer.ini").write_text("\n".join(lines) + "\n")
        (folder / "users").write_text(f'"trial" "{PASSWORD}"\n')
        if self.cluster.user:
            shutil.chown(folder / "pgbouncer.ini", self.cluster.user)
            shutil.chown(folder / "users", self.cluster.user)
        log = folder / "pgbouncer.log"
        with log.open("w") as output:
            self.process = subprocess.Popen(
                [pgbouncer_program(), "pgbouncer.ini"], cwd=folder, user=self.cluster.user, stderr=output
            )
        deadline = time.monotonic() + 30
        while "process up" not in log.read_text():
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.__exit__()
                raise RuntimeError(f"PgBouncer did not start: {log.read_text()}")
            time.sleep(0.02)
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    def url(self, direct):
        """Of the same database as `direct`, through PgBouncer."""
        return direct.replace(f":{self.cluster.port}/", f":{self.port}/")
