"""The sessions of a worker and of its jobs, which must never share their rights.

A writer can put code in a catalogue, as a view, a trigger or an index, and it runs in every session that reads the
catalogue. Such code can undo SET ROLE and SET SESSION AUTHORIZATION. So a job logs in anew, as a role that has nothing
to go back to, and the worker's own sessions touch only the queue.
"""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, Self

import psycopg
from psycopg import sql
from psycopg.conninfo import make_conninfo

from xmatch_db.core.errors import DatabaseError, UsageError
from xmatch_db.core.notes import some_of
from xmatch_db.store.bundled import query
from xmatch_db.store.server import Connection, Server, one_row, scalar

_BUILT_INS_ONLY = "SET search_path = pg_catalog, pg_temp"
_RUN_AS = "Or give the worker a login that is a writer and nothing more, with --run-as URL."


class LoginRefusedError(DatabaseError):
    """The server will not let a job log in at present, which is no fault of the job's."""


class _GuardedSession(psycopg.Connection[Any]):
    @classmethod
    def connect(cls, *arguments: Any, **keywords: Any) -> Self:
        session = super().connect(*arguments, **keywords)
        session.execute(_BUILT_INS_ONLY)
        return session


class Guarded(Server):
    """A server whose sessions, from their first statement on, call no function or operator that a user has defined."""

    def __init__(self, server: Server) -> None:
        vars(self).update(vars(server))

    def connect(self, kind: type[Connection] = psycopg.Connection) -> Connection:
        """Open such a session."""
        session = super().connect(_GuardedSession)
        session.execute(_BUILT_INS_ONLY)  # setting up added the extensions' schemas
        return session


class Logins:
    """Gives each job of `xmatch.match` a login whose rights its submitter has too."""

    def __init__(self, server: Server, session: Connection, run_as: Server | None) -> None:
        """`session` is the worker's own, on `server`. `run_as` is a login to use in place of one made for each job."""
        self._server, self._session, self._run_as = server, session, run_as

    def check(self) -> None:
        """Raise an error that says what to change, unless this worker can run other users' jobs."""
        is_owner, owner = one_row(self._session, query("roles", "is_owner"))
        if not is_owner:
            raise DatabaseError(f"A worker sees everyone's jobs, so only {owner} or a superuser may run one.")
        writer = scalar(self._session, query("jobs", "writer_role"))
        if self._run_as:
            self._check_run_as(self._run_as, writer)
        elif writer:
            with self._made(writer):
                pass

    @contextmanager
    def for_job(self, submitter: str, *, only_to_tidy: bool = False) -> Iterator[str]:
        """The connection string of a job's sessions. Raises DatabaseError if its submitter has lost their rights."""
        writer = scalar(self._session, query("jobs", "writer_role"))
        if writer and not only_to_tidy and not self._has_rights_of(submitter, writer):
            raise DatabaseError(f"{submitter} is no longer a writer, so the job was not run.")
        if writer and self._run_as:
            try:
                self._run_as.connect().close()
            except DatabaseError as error:
                raise LoginRefusedError(str(error)) from None
            yield self._run_as.conninfo
        elif not writer and self._has_rights_of(submitter, scalar(self._session, "SELECT session_user")):
            yield self._server.conninfo  # a database of one user
        else:
            with self._made(writer or submitter) as conninfo:
                yield conninfo

    def _has_rights_of(self, user: str, role: str) -> bool:
        return scalar(self._session, query("jobs", "has_rights_of"), user, role)

    def _check_run_as(self, run_as: Server, writer: str | None) -> None:
        if not writer:
            raise UsageError("--run-as needs the writer role. Run `xmatch-db roles create` first.")
        with Guarded(run_as).connect() as other:
            login = scalar(other, "SELECT session_user")
            if self._session.info.dbname != other.info.dbname:
                raise UsageError(f"--run-as must name the worker's own database, {self._session.info.dbname}.")
        if not self._has_rights_of(login, writer):
            raise UsageError(f"--run-as needs a writer. Run `xmatch-db roles grant writer {login}`.")
        if more := scalar(self._session, query("jobs", "other_rights"), login):
            raise UsageError(
                f"--run-as would lend every job the rights of {login}, who has {some_of(more, 3)}. "
                "Give a login that is a writer and nothing more."
            )

    @contextmanager
    def _made(self, role: str) -> Iterator[str]:
        """Make a login that is a member of `role` alone, and drop it after the block."""
        session, password = self._session, secrets.token_hex(24)
        login = f"xmatch_job_{scalar(session, 'SELECT pg_backend_pid()')}_{secrets.token_hex(4)}"
        verifier = session.pgconn.encrypt_password(password.encode(), login.encode()).decode()  # the server logs DDL
        names = {"login": sql.Identifier(login), "role": sql.Identifier(role)}
        try:
            session.execute(query("jobs", "make_login", verifier=verifier, **names))
        except psycopg.errors.InsufficientPrivilege:
            raise DatabaseError(
                f"To make a login for each job, the worker needs CREATEROLE and the right to grant {role}. {_RUN_AS}"
            ) from None
        try:
            conninfo = make_conninfo(self._server.conninfo, user=login, password=password, dbname=session.info.dbname)
            try:
                Server(conninfo).connect().close()
            except DatabaseError as error:
                raise LoginRefusedError(
                    f"The server refused a login that the worker made for a job. {error} pg_hba.conf must let the "
                    f"members of {role} log in with a password. {_RUN_AS}"
                ) from None
            yield conninfo
        finally:
            with suppress(psycopg.OperationalError):  # if the session is lost, the next worker drops it
                self._drop_spent()

    def _drop_spent(self) -> None:
        for (login,) in self._session.execute(query("jobs", "spent_logins")).fetchall():
            # Another worker may be dropping it too. One that owns something cannot be dropped, so it is shut out.
            for statement in ("DROP ROLE IF EXISTS {}", "ALTER ROLE {} NOLOGIN"):
                with suppress(psycopg.DatabaseError):
                    self._session.execute(sql.SQL(statement).format(sql.Identifier(login)))
                    break
