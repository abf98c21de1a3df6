"""The report on a run."""

from typing import Any

from xmatch_db.api.session import PathLike, Session
from xmatch_db.core.names import object_name


class ReportVerbs(Session):
    def report(self, run: str, output: PathLike) -> dict[str, Any]:
        """Write one self-contained HTML page on a run, with a verdict and figures.

        Returns the verdict: its `level` (problem, caution, untested or fine), `headline` and `findings`.
        """
        from xmatch_db.results import report

        path = report.check_output(output)
        with self._job() as notes:
            return report.write(self._server, object_name(run), path, notes)
