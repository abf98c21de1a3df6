"""Which build of PostgreSQL runs an embedded server."""

import subprocess
import sys

import pytest

import xmatch_db
from tests.needs import need
from tests.servers import local_binaries
from xmatch_db import DatabaseError
from xmatch_db.store import programs
from xmatch_db.store.programs import shipped_programs

ONE = {"ra": [1.0], "dec": [2.0]}


@pytest.fixture
def machine(folder, monkeypatch):
    """A machine with no PostgreSQL installed. The function installs a real build's programs under a prefix."""
    monkeypatch.setattr(programs, "DEBIAN_FOLDER", folder / "debian")
    monkeypatch.setattr(sys, "prefix", str(folder / "python"))
    monkeypatch.setenv("CONDA_PREFIX", str(folder / "conda"))
    monkeypatch.setenv("PATH", "/usr/bin:/bin")

    def install(prefix, build):
        (folder / prefix / "bin").mkdir(parents=True)
        for name in ("postgres", "initdb", "pg_ctl"):
            (folder / prefix / "bin" / name).symlink_to(build / name)
        (folder / prefix / "lib").symlink_to(build.parent / "lib")
        if not prefix.startswith("debian"):
            (folder / prefix / "conda-meta").mkdir()
            (folder / prefix / "conda-meta/postgresql-18.0-0.json").touch()
        return folder / prefix / "bin"

    return install


@pytest.fixture
def with_extensions():
    need(installed := local_binaries(), "a local PostgreSQL with q3c and pgSphere")
    return installed


def test_the_shipped_programs_are_of_the_pinned_major_version():
    assert " 18." in subprocess.check_output([shipped_programs() / "postgres", "--version"], text=True)


def test_the_order_in_which_a_new_folder_chooses(folder, machine, with_extensions, monkeypatch):
    def chosen():
        return xmatch_db.connect(folder / "db").status()["programs"]

    (folder / "debian/19/bin").mkdir(parents=True)  # as postgresql-client alone leaves it
    assert chosen() == str(shipped_programs())
    for prefix in ("debian/17", "debian/18", "conda"):
        assert str(machine(prefix, shipped_programs())) == chosen()
    assert str(machine("debian/15", with_extensions)) == chosen()
    monkeypatch.setenv("XMATCH_DB_PROGRAMS", str(folder / "debian/17/bin"))
    assert chosen() == str(folder / "debian/17/bin")


def test_a_folder_keeps_its_programs_or_finds_others_of_their_version(folder, machine, with_extensions, monkeypatch):
    first, db = machine("debian/first", with_extensions), xmatch_db.connect(folder / "db")
    assert db.ingest(ONE, name="one").summary["indexes"] == ["zones"]
    assert db.index("one", "q3c").summary["indexes"] == ["zones", "q3c"]
    major = db.status()["postgres_version"].split(".")[0]
    other = machine("conda", with_extensions)
    assert db.status()["programs"] == str(first)

    (first / "postgres").unlink()
    (other / "postgres").rename(other / "away")
    assert db.stop()
    (folder / "db/server/data/PG_VERSION").write_text("99\n")
    with pytest.raises(DatabaseError, match=r"apt install postgresql-99.*conda-forge postgresql=99"):
        db.list()
    with monkeypatch.context() as patch, pytest.raises(DatabaseError, match=r"PostgreSQL 99 database, which.*cannot"):
        patch.setenv("XMATCH_DB_PROGRAMS", str(with_extensions))
        db.list()

    (folder / "db/server/data/PG_VERSION").write_text(f"{major}\n")
    (other / "away").rename(other / "postgres")
    assert db.check()["findings"] == []
    assert db.status()["programs"] == str(other)


def test_a_folder_of_the_shipped_build_stays_with_it(folder, machine):
    db = xmatch_db.connect(folder / "db")
    db.ingest(ONE, name="one")
    db.stop()
    assert not (folder / "db/programs").exists(), "as in the folders that schema 0001's release made"
    machine("conda", shipped_programs())
    assert (len(db.table("one")), db.status()["programs"]) == (1, str(shipped_programs()))


def test_a_folder_with_no_programs_is_refused(folder, monkeypatch):
    monkeypatch.setenv("XMATCH_DB_PROGRAMS", str(folder))
    with pytest.raises(DatabaseError, match=r"has no postgres.*pg_config --bindir"):
        xmatch_db.connect(folder / "db").list()
