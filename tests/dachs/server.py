"""A real DaCHS on a loopback port. It is under the GPL, so it runs as a separate program and is never imported."""

import grp
import os
import pwd
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

from psycopg.conninfo import conninfo_to_dict

from tests.needs import need

_PATIENCE_SECONDS = 600
# DaCHS's roles belong to the whole PostgreSQL server, so every DaCHS on it must give them the same password.
_ROLES = {"feed": "gavoadmin", "trustedquery": "gavo", "untrustedquery": "untrusted"}

_SETTINGS = """\
[general]
rootDir: {root}
group: {group}
gavoGroup: {group}
[web]
user: {user}
bindAddress: 127.0.0.1
serverPort: {port}
serverURL: {url}
sqlTimeout: 600
[async]
defaultExecTimeSync: 600
defaultMAXREC: {row_limit}
hardMAXREC: {row_limit}
"""


class Dachs:
    """One installation of DaCHS, in the folder `root`, on the database `db_url`."""

    def __init__(self, root, db_url, row_limit):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self._port = probe.getsockname()[1]
        self.root, self.url = root, f"http://127.0.0.1:{self._port}"
        self.tap_url = f"{self.url}/tap"
        # None of our own variables: DaCHS runs on the system's Python.
        self._environment = {
            "PATH": f"{Path(shutil.which('dachs')).parent}:{os.defpath}",
            "HOME": str(root),
            "LC_ALL": "C.UTF-8",
            "GAVOSETTINGS": str(root / "gavo.rc"),
            "OPENBLAS_NUM_THREADS": "1",
        }
        names = {"user": pwd.getpwuid(os.getuid()).pw_name, "group": grp.getgrgid(os.getgid()).gr_name}
        settings = _SETTINGS.format(root=root, port=self._port, url=self.url, row_limit=row_limit, **names)
        (root / "gavo.rc").write_text(settings)

        given = {"port": "5432"} | conninfo_to_dict(db_url)
        place = f'database = "{given["dbname"]}"\nhost = "{given["host"]}"\nport = {given["port"]}\n'
        (root / "etc").mkdir()
        for profile, role in _ROLES.items():
            (root / "etc" / profile).write_text(f"{place}user = {role}\npassword = only_for_tests\n")
        keys = [key for key in ("dbname", "user", "password", "host", "port") if key in given]
        self.run("init", "-d", " ".join(f"{key}='{given[key]}'" for key in keys))

    def run(self, *words):
        """Run a `dachs` command, and return what it printed. A failure fails the test."""
        done = subprocess.run(
            ["dachs", *words],
            env=self._environment,
            cwd=self.root,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=_PATIENCE_SECONDS,
        )
        assert done.returncode == 0, done.stdout
        return done.stdout

    def publish(self, folder, descriptor, *options):
        """Save a resource descriptor as inputs/FOLDER/q.rd, and run `dachs imp` on it with any options, such as -m."""
        path = self.root / "inputs" / folder / "q.rd"
        path.parent.mkdir(exist_ok=True)
        path.write_text(descriptor)
        return self.run("imp", *options, f"{folder}/q")

    @contextmanager
    def serving(self):
        """Answer at `url` during the block. Publish first: a running server caches what it knows of the tables."""
        log = self.root / "server.log"
        with log.open("w") as output:
            process = subprocess.Popen(
                ["dachs", "serve", "debug"],
                env=self._environment,
                cwd=self.root,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        try:
            deadline = time.monotonic() + _PATIENCE_SECONDS
            while not self._is_listening():
                assert process.poll() is None and time.monotonic() < deadline, log.read_text()
                time.sleep(0.3)
            yield self
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)  # with the processes of its async jobs
            process.wait()

    def _is_listening(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self._port)) == 0


@contextmanager
def installed(db_url, *, row_limit=20_000):
    """A new DaCHS on a database, which a superuser's `db_url` reaches and whose server has q3c and pgSphere.

    No TAP answer has more than `row_limit` rows.
    """
    need(shutil.which("dachs"), "DaCHS: Debian's python3-gavo")
    with tempfile.TemporaryDirectory(prefix="xmatch-dachs-") as root:
        yield Dachs(Path(root), db_url, row_limit)
