"""What a run stores beside its results, so that an update can go on from them."""

import hashlib
import secrets
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from xmatch_db.core import exact_json
from xmatch_db.core.records import CatalogRecord, RunRecord
from xmatch_db.core.version import __version__
from xmatch_db.matching.pipeline.search import Reach
from xmatch_db.matching.pipeline.settling import Tally
from xmatch_db.matching.pipeline.sides import Side
from xmatch_db.science.streams import ExactSums, KeyedCounts
from xmatch_db.store import fits, measures, revisions
from xmatch_db.store.selection import Selection
from xmatch_db.store.server import Connection


@dataclass(frozen=True)
class Terms:
    """All that a pair's result depends on, beyond the fitted values and the sources round about."""

    digest: str  # while this stays the same, the unchanged sky keeps its results
    reach_arcsec: float  # no pair's stored positions are further apart


def revisions_read(connection: Connection, sides: Sequence[Side], reaches: Sequence[Reach]) -> list[str]:
    """Each catalogue's revision, with a mark of its other columns if it is attached and the match reads any."""
    read: list[list[Selection]] = [[] for _ in sides]
    for right, reach in enumerate(reaches, 1):
        for place, (at, selection) in enumerate(((0, reach.left), (right, reach.right))):
            read[at].append(reach.mover.prepared(place, selection) if reach.mover else selection)

    def revision(record: CatalogRecord, selections: list[Selection]) -> str:
        if record.kind != "attached" or not any(each.comparisons or each.extras for each in selections):
            return record.revision
        with_given = any(f'{record.name}$given"' in each.relation().as_string() for each in selections)
        mark = measures.mark_of_other_columns(connection, record, with_given=with_given)
        return revisions.marked(record.revision, mark)

    return [revision(side.record, selections) for side, selections in zip(sides, read, strict=True)]


def terms_of(
    connection: Connection, sides: Sequence[Side], reaches: Sequence[Reach], read: Sequence[str], methods_own: object
) -> Terms:
    """The terms of a planned match. `read` is from `revisions_read`, and `methods_own` is anything with a repr."""
    marks = [secrets.token_hex() if mark == measures.UNKNOWN_MARK else mark for mark in map(revisions.mark_of, read)]
    parts: list[object] = [__version__, methods_own, marks]
    reach_arcsec = 0.0
    for right, reach in zip(sides[1:], reaches, strict=True):
        mover, widths_arcsec = reach.mover, 0.0
        parts.append(mover and (mover.moves, mover.broadened_place, mover.parallaxes, mover.assumed_jyear))
        for place, (side, selection) in enumerate(((sides[0], reach.left), (right, reach.right))):
            parts += [[(each.name, each.type) for each in side.record.columns], selection.comparisons, selection.extras]
            searched = mover.prepared(place, selection) if mover else selection
            parts.append(_unlogged(side.record, searched))
            widths_arcsec += searched.widest_possible_arcsec(connection, side.census)
        reach_arcsec = max(reach_arcsec, widths_arcsec)
    return Terms(hashlib.sha256(repr(parts).encode()).hexdigest(), reach_arcsec)


def _unlogged(record: CatalogRecord, selection: Selection) -> str | None:
    """A mark of the columns that a selection reads, if they can change with no sign in the log or the revision."""
    # A release sets this column of a master list without a change to any master's own row.
    if record.kind == "master_list" and "released" in repr((selection.comparisons, selection.extras)):
        return record.revision
    return None


@dataclass(frozen=True)
class Held:
    """A run's fitted values and running totals. The names of its classes and their fields are a stored format."""

    values: Any  # from `Method.fitted`
    terms: Terms | None = None  # these two are None for a run from before they were stored
    tally: Tally | None = None
    notes: list[str] = field(default_factory=list)  # what the fit told the user
    warnings: list[str] = field(default_factory=list)
    drift: list[str] = field(default_factory=list)  # what an update since has warned of

    def save(self, connection: Connection, run: RunRecord) -> None:
        """Store this with a run that has just been recorded."""
        fits.save(connection, run, exact_json.dumps(self))

    @classmethod
    def load(cls, connection: Connection, run: RunRecord, classes: Iterable[type]) -> "Held | None":
        """What was stored with a run, if anything. `classes` are those that its method's values are made of."""
        stored = fits.load(connection, run)
        return exact_json.loads(stored, (cls, Terms, Tally, ExactSums, KeyedCounts, *classes)) if stored else None
