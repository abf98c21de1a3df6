"""A real PostgreSQL for the tests: the best that this machine offers."""

import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import psycopg

from xmatch_db.store.embedded import EmbeddedServer

ROOT = Path(__file__).resolve().parent.parent


@contextmanager
def reachable_folder():
    """Under root the server has a user of its own, who cannot enter pytest's folders. Stops any server inside."""
    folder = Path(tempfile.mkdtemp(prefix="xmatch-test-", dir="/tmp"))
    folder.chmod(0o711)
    try:
        yield folder
    finally:
        for data in folder.glob("**/server/data"):
            EmbeddedServer(data.parent.parent).stop()
        shutil.rmtree(folder)


def docker_runs():
    return bool(shutil.which("docker")) and not subprocess.run(["docker", "info"], capture_output=True).returncode


def local_binaries():
    """The programs of an installed PostgreSQL that has both extensions."""
    for pg_config in [*sorted(Path("/usr/lib/postgresql").glob("*/bin/pg_config")), shutil.which("pg_config")]:
        if not pg_config:
            continue
        folders = subprocess.run([pg_config, "--bindir", "--sharedir"], capture_output=True, text=True).stdout
        binaries, share = map(Path, folders.splitlines() or ("", ""))
        needed = [binaries / "initdb", share / "extension/q3c.control", share / "extension/pg_sphere.control"]
        if all(path.exists() for path in needed):
            return binaries
    return None


@contextmanager
def postgres_url():
    """The URL of a server on which the tests may create databases."""
    if url := os.environ.get("XMATCH_TEST_DB"):
        yield url
    elif docker_runs():
        from testcontainers.core.image import DockerImage
        from testcontainers.postgres import PostgresContainer

        with DockerImage(str(ROOT / "docker"), tag="xmatch-db-test") as image, PostgresContainer(str(image)) as server:
            yield server.get_connection_url(driver=None)
    else:
        with reachable_folder() as folder:
            server = EmbeddedServer(folder / "throwaway", local_binaries())
            server.start()
            try:
                with psycopg.connect(server.url, autocommit=True) as admin:  # each dropped database costs a checkpoint
                    admin.execute("ALTER SYSTEM SET fsync = off")
                    admin.execute("ALTER SYSTEM SET xmatch.default_index = 'auto'")  # as on an archive's server
                    admin.execute("SELECT pg_reload_conf()")
                yield server.url
            finally:
                server.stop()
