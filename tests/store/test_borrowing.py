"""Who stops an embedded server that was started for one job."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from tests import servers
from xmatch_db.store.borrowing import borrowed
from xmatch_db.store.server import Server, scalar

BORROWER = """
import sys
from xmatch_db.store.borrowing import borrowed
from xmatch_db.store.server import Server
with borrowed(server := Server(sys.argv[1])), server.connect():
    print(flush=True)
    sys.stdin.read()
"""


@pytest.fixture(scope="module")
def place():
    with servers.reachable_folder() as folder:
        yield folder / "db"


@pytest.fixture
def server(place):
    yield Server(place)
    Server(place).embedded.stop()


def use(server):
    server.connect().close()


def test_a_borrower_stops_what_it_started_even_after_an_error_and_nothing_else(server):
    with pytest.raises(ZeroDivisionError), borrowed(server):
        with borrowed(server):
            use(server)
        assert server.embedded.is_running()
        raise ZeroDivisionError
    assert not server.embedded.is_running()
    use(server)
    with borrowed(server):
        use(server)
    assert server.embedded.is_running()


def test_an_ordinary_command_keeps_the_server_between_its_sessions(server):
    with borrowed(server), ThreadPoolExecutor() as elsewhere:
        use(server)
        elsewhere.submit(use, server).result()
    assert server.embedded.is_running()


def test_another_program_keeps_it_while_it_is_connected(server):
    with borrowed(server):
        use(server)
        other = psycopg.connect(server.conninfo)
    with other:
        assert scalar(other, "SELECT 1") == 1


def test_the_last_borrower_stops_it_though_the_first_was_killed(server, place):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", BORROWER, place], **pipes) as first:
        assert first.stdout.readline()
        with borrowed(server):
            use(server)
        assert server.embedded.is_running()
        first.kill()
    with borrowed(server):
        use(server)
    assert not server.embedded.is_running()


def test_borrowers_that_come_and_go_never_lose_their_sessions(server):
    def job(number):
        with borrowed(server), server.connect() as session:
            return scalar(session, "SELECT $1::int FROM pg_sleep($2)", number, number % 3 / 20)

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(job, range(12))) == list(range(12))
    assert not server.embedded.is_running()


def test_any_other_server_is_left_alone(db):
    with borrowed(db._server):
        use(db._server)
    assert db.status()["running"]
