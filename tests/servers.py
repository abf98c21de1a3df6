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


def primary_and_standby(folder, primary_url=None, trusting=None):
    """A server and its streaming standby, both stopped. With `trusting`, both take TCP clients from that subnet."""
    primary, standby = EmbeddedServer(folder / "primary"), EmbeddedServer(folder / "standby")
    primary.start()
    with psycopg.connect(primary.url, autocommit=True) as admin:
        for setting in ("wal_level = replica", "max_wal_senders = 4", "fsync = off"):
            admin.execute(f"ALTER SYSTEM SET {setting}")
    primary.stop()
    primary.start()  # the copy's log must begin under the new settings
    primary.stop()
    if trusting:
        _append(primary, "postgresql.auto.conf", "listen_addresses = '0.0.0.0'")
        _append(primary, "pg_hba.conf", f"host all,replication all {trusting} trust")
    subprocess.run(["cp", "-a", primary.folder, standby.folder], check=True)
    data = standby.folder / "server/data"
    (data / "standby.signal").touch()
    os.chown(data / "standby.signal", data.stat().st_uid, data.stat().st_gid)
    _append(standby, "postgresql.auto.conf", f"primary_conninfo = '{primary_url or primary.url}'")
    return primary, standby


def _append(server, file, line):
    with (server.folder / "server/data" / file).open("a") as settings:
        settings.write(f"{line}\n")
