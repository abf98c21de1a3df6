import os
import pwd
import subprocess
import sys

import pytest

import xmatch_db
from xmatch_db import DatabaseError
from xmatch_db.store.embedded import EmbeddedServer

as_root = pytest.mark.skipif(os.geteuid() != 0, reason="needs root, to act as other users")


def test_two_commands_at_once_share_one_new_server_which_keeps_its_data(folder):
    place = folder / ("a long name, with spaces " * 4) / "db"
    command = [sys.executable, "-m", "xmatch_db", "--db", place, "sql"]
    both = [subprocess.Popen([*command, f"CREATE TABLE t{n} AS SELECT {n} AS n"]) for n in (1, 2)]
    assert [each.wait() for each in both] == [0, 0]

    db = xmatch_db.connect(place)
    assert (db.stop(), db.stop(), db.status()["running"]) == (True, False, False)
    assert db.sql("SELECT t1.n + t2.n FROM t1, t2")[0][0] == 3
    assert db.sql("SHOW listen_addresses")[0][0] == ""


def test_status_creates_nothing(folder):
    assert xmatch_db.connect(folder / "db").status()["running"] is False
    assert list(folder.iterdir()) == []


def test_status_does_not_restart_a_server_that_goes_down_as_it_looks(folder, monkeypatch):
    db = xmatch_db.connect(folder / "db")
    db.url()
    with monkeypatch.context() as patch:
        patch.setattr(EmbeddedServer, "is_running", lambda server: server.stop())
        assert db.status()["running"] is False
    assert db.stop() is False


@as_root
def test_another_user_cannot_reach_the_server(folder):
    db = xmatch_db.connect(folder / "db")
    db.url()
    socket = folder / "db/server/.s.PGSQL.5432"
    assert socket.exists()
    assert subprocess.run(["test", "-e", socket], user=pwd.getpwnam("nobody").pw_uid).returncode == 1
    assert folder.stat().st_mode & 0o777 == 0o711


@as_root
def test_a_folder_that_the_servers_user_cannot_reach_is_refused_and_left_closed(folder):
    folder.chmod(0o700)
    with pytest.raises(DatabaseError, match=r"cannot reach.*/var/lib/xmatch-db, or run as an ordinary user"):
        xmatch_db.connect(folder / "db").list()
    assert folder.stat().st_mode & 0o777 == 0o700


def test_a_file_in_place_of_the_folder_is_refused(folder):
    (folder / "db").touch()
    with pytest.raises(DatabaseError, match="Give `db` a folder"):
        xmatch_db.connect(folder / "db").list()
