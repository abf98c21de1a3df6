"""The verbs of master lists."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from xmatch_db.api.session import Session, as_list
from xmatch_db.core.names import object_name
from xmatch_db.core.options import number
from xmatch_db.formats.detections.options import MergeOptions
from xmatch_db.science.masters.settings import ListSettings


class MasterVerbs(Session):
    def merge(self, tables: Any, into: str, **options: Any) -> dict[str, Any]:
        """Merge a table of detections, or a list of them, into a master list, which is made if it is new.

        An ObI that the list holds already is replaced. Returns counts of what happened.
        """
        from xmatch_db.formats.detections.files import read_detections
        from xmatch_db.masters import merge

        name, how = object_name(into), MergeOptions.taken_from(options)
        ListSettings.parse(options, also=MergeOptions)  # refused now, before any file is read
        with self._job() as notes:
            if name != into:
                notes.note(f"The name {into} is stored as {name}.")
            rows = read_detections(as_list(tables), how, notes)
            return asdict(merge.merge(self._server, rows, name, options, how.batch_rows, notes))

    def withdraw(self, master_list: str, obi: str | int) -> dict[str, Any]:
        """Take an ObI's detections out of a master list."""
        from xmatch_db.formats.detections.keys import plain_obi
        from xmatch_db.masters import merge

        with self._job() as notes:
            return asdict(merge.withdraw(self._server, master_list, plain_obi(obi), notes))

    def release(self, master_list: str) -> dict[str, Any]:
        """Freeze the names of the current masters. A released name is never changed or given to another."""
        from xmatch_db.masters import lists

        with self._job() as notes:
            return asdict(lists.release(self._server, master_list, notes))

    def history(self, master_list: str, master: str | int) -> dict[str, Any]:
        """What happened to a master, given its id or name, and which current masters stand for it."""
        from xmatch_db.masters import lists

        with self._job() as notes:
            return asdict(lists.history(self._server, master_list, master, notes))

    def review_list(self, master_list: str, *, all: bool = False) -> list[dict[str, Any]]:
        """The too-hard groups that await a decision or, with `all`, the decided ones too."""
        from xmatch_db.masters import review

        with self._job() as notes:
            return review.queue(self._server, master_list, notes, with_decided=all)

    def review_show(self, master_list: str, review_id: int | str) -> dict[str, Any]:
        """A group's numbered detections, its masters, the odds that they are one, and any decisions."""
        from xmatch_db.masters import review

        with self._job() as notes:
            return asdict(review.show(self._server, master_list, _review_id(review_id), notes))

    def review_decide(
        self,
        master_list: str,
        review_id: int | str,
        *,
        accept: bool = False,
        master: Sequence[str | int | Sequence[int]] = (),
        confused: str | int | Sequence[int] | None = None,
        by: str | None = None,
        note: str | None = None,
    ) -> dict[str, Any]:
        """Accept a group's masters as they are, or list each master's detections: `master=[[1, 2], [3]]`.

        Detections go by the numbers that `review_show` gives. The `confused` ones are linked, but not merged.
        """
        from xmatch_db.masters import review

        verdict = review.Verdict(accept, as_list(master), confused, by, note)
        with self._job() as notes:
            return asdict(review.decide(self._server, master_list, _review_id(review_id), verdict, notes))


def _review_id(given: int | str) -> int:
    return number("A review's id", given, int, high=2**53)
