import secrets
import shlex
from contextlib import contextmanager
from pathlib import Path

import psycopg
import pytest
from psycopg.conninfo import make_conninfo
from typer.testing import CliRunner

import xmatch_db
from tests import servers
from tests.loopback.plugin import _only_loopback, loopback_log  # noqa: F401 (fixtures for every test)
from tests.needs import need
from xmatch_db.cli.main import app
from xmatch_db.store.programs import shipped_programs


@pytest.fixture(scope="session")
def shared():
    """Real archive files and published answers, which may not be redistributed."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip(f"the real archive files are not in {folder}")
    return folder


@pytest.fixture(autouse=True)
def _never_the_users_database(monkeypatch):
    monkeypatch.setenv("XMATCH_DB", "/dev/null/no-database-was-given")
    monkeypatch.delenv("XMATCH_DB_PROGRAMS", raising=False)


@pytest.fixture(scope="session")
def admin_url():
    with servers.postgres_url() as url:
        yield url


@pytest.fixture(scope="session")
def new_database(admin_url):
    """A context manager that gives a new database's connection string, and drops it afterwards."""

    @contextmanager
    def create(template="template0"):
        name = f"xmatch_test_{secrets.token_hex(4)}"
        with psycopg.connect(admin_url, autocommit=True) as admin:
            admin.execute(f"CREATE DATABASE {name} TEMPLATE {template}")
            admin.execute(f"ALTER DATABASE {name} SET synchronous_commit = off")
        try:
            yield make_conninfo(admin_url, dbname=name)
        finally:
            with psycopg.connect(admin_url, autocommit=True) as admin:
                admin.execute(f"DROP DATABASE {name} WITH (FORCE)")

    return create


@pytest.fixture(scope="session")
def template(new_database):
    """The name of a migrated database, to clone."""
    with new_database() as url:
        xmatch_db.connect(url).upgrade()
        yield psycopg.conninfo.conninfo_to_dict(url)["dbname"]


@pytest.fixture
def db_url(new_database, template):
    with new_database(template) as url:
        yield url


@pytest.fixture
def db(db_url):
    """An empty, migrated database of this test's own."""
    with xmatch_db.connect(db_url) as database:
        yield database


@pytest.fixture(scope="module")
def module_db(new_database, template):
    """One database for all the tests of a file."""
    with new_database(template) as url, xmatch_db.connect(url) as database:
        yield database


@pytest.fixture
def pg(db_url):
    """A plain session on `db`'s database."""
    with psycopg.connect(db_url, autocommit=True) as connection:
        yield connection


@pytest.fixture
def cli(db_url):
    """Runs a command on `db`'s database, and checks its exit code. Takes one string, or the arguments one by one."""

    def run(*arguments, code=0, stdin=None):
        words = shlex.split(arguments[0]) if len(arguments) == 1 else list(map(str, arguments))
        result = CliRunner().invoke(app, ["--db", db_url, *words], input=stdin, catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return run


@pytest.fixture
def folder():
    """A place for embedded servers, which are stopped afterwards."""
    with servers.reachable_folder() as path:
        yield path


@pytest.fixture
def pypi_build(monkeypatch):
    """New embedded servers run the build from PyPI, which has no extensions, whatever else is installed."""
    monkeypatch.setenv("XMATCH_DB_PROGRAMS", str(shipped_programs()))


@pytest.fixture(scope="session")
def extensions(new_database):
    """Skips the test unless the server has q3c and pgSphere. CI must have them."""
    with new_database() as url, psycopg.connect(url) as connection:
        try:
            connection.execute("CREATE EXTENSION q3c; CREATE EXTENSION pg_sphere")
        except psycopg.Error as error:
            need(False, f"q3c and pgSphere on the test server: {error}")


@pytest.fixture(scope="session", params=["zones", "q3c", "pgsphere"])
def index_kind(request):
    if request.param != "zones":
        request.getfixturevalue("extensions")
    return request.param
