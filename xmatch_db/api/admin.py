"""The verbs that act on the server itself."""

from collections.abc import Iterator, Sequence
from typing import Any

from xmatch_db.api.session import Session
from xmatch_db.results import queries
from xmatch_db.store import migrate
from xmatch_db.store.server import domain_errors


class AdminVerbs(Session):
    def url(self) -> str:
        """A URL for other programs, without any password. Starts an embedded server, but sets nothing up."""
        with domain_errors(), self._server.connect():
            return self._server.url

    def status(self) -> dict[str, Any]:
        """Whether the server runs, and its versions and size. Starts nothing."""
        from xmatch_db.admin import server as admin

        with domain_errors():
            return admin.status(self._server)

    def stop(self) -> bool:
        """Stop an embedded server, and say whether it was running. The next verb starts it again."""
        from xmatch_db.admin import server as admin

        with domain_errors():
            return admin.stop(self._server)

    def upgrade(self) -> tuple[str | None, str]:
        """Bring the schema up to date, all or nothing. Returns its revisions before and after."""
        with domain_errors():
            return migrate.upgrade(self._server)

    def check(self) -> dict[str, Any]:
        """Look for damage, and change nothing. Each of the summary's `findings` has a name, a problem and a remedy."""
        from xmatch_db.admin import check

        with self._job() as notes:
            return check.check(self._server, notes)

    def sql(self, query: str, *parameters: Any) -> Any:
        """Run SQL, with parameters as $1, $2... Returns the rows as an astropy Table, or None if it gives no rows."""
        from xmatch_db.results.answers import as_table

        with self._job(), queries.run_sql(self._server, query, parameters) as answer:
            return as_table(answer) if answer.names else None

    def psql(self, arguments: Sequence[str] = ()) -> int:
        """Open psql on this database, and return its exit code."""
        with self._job():
            return queries.psql(self._server, arguments)

    def _sql_text(self, query: str, format: str) -> Iterator[str]:
        """The answer as lines of text, for the command line."""
        from xmatch_db.results.answers import as_lines

        with self._job() as notes, queries.run_sql(self._server, query) as answer:
            if answer.names:
                yield from as_lines(answer, format)
            else:
                notes.note(answer.status)
