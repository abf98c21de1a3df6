"""Which of a catalogue's rows take part in a match."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from xmatch_db.core.errors import InputError
from xmatch_db.core.methods import roles
from xmatch_db.core.notes import Notes, plural, some_of
from xmatch_db.core.options import split_values
from xmatch_db.core.options.matching import MatchOptions
from xmatch_db.core.records import CatalogRecord
from xmatch_db.matching.pipeline.named_columns import comparisons
from xmatch_db.science.astrometry.geometry import UNSTATED_ARCSEC
from xmatch_db.store import measures
from xmatch_db.store.selection import Census, Selection, kept_census
from xmatch_db.store.server import Connection

SPARED_RATIO = 10  # a table is spared its scans if it has so many times the rows of what it is matched with
_FEWEST_SAMPLED = 10
_POINT_TYPES = {"p", "point", "pointlike", "point source", "psf", "star", "stellar"}
_EXTENDED_TYPES = {"x", "e", "ext", "extended", "galaxy"}


@dataclass(frozen=True)
class Side:
    """One catalogue of a match, and which of its rows take part."""

    role: str  # left, right, right2...
    record: CatalogRecord
    selection: Selection
    census: Census  # of the rows that take part
    stored_rows: int
    counts: dict[str, int]
    as_loaded: bool  # whether the registry's figures still describe its rows
    is_assumed: bool = False  # whether those figures are the estimates and limits of `attach --trust`

    @property
    def name(self) -> str:
        """The catalogue's name."""
        return self.record.name

    @property
    def unstated(self) -> int:
        """How many of its sources take part with no error, for a method that learns them."""
        return self.counts.get(f"{self.role}_errors_learned", 0)


def prepare_sides(
    connection: Connection,
    records: Sequence[CatalogRecord],
    options: MatchOptions,
    notes: Notes,
    *,
    needs_errors: bool,
    learns_errors: bool = False,
    lists_left: bool = False,
) -> list[Side]:
    """Choose each catalogue's rows by --where, by --point-sources and by their errors, and say what is left out.

    For a method that `learns_errors`, a source with no error takes part, with `UNSTATED_ARCSEC` in its place.
    An attached table that is far larger than its partners is spared every scan, unless the method `lists_left` and
    it is the left one.
    """
    if (options.point_sources or options.point_types) and not any(each.has("source_type") for each in records):
        remedies = " or ".join(dict.fromkeys(each.remedy("--type COL") for each in records))
        asked = "--point-types" if options.point_types else "--point-sources"
        raise InputError(f"{asked} needs source types, and no catalogue has any. {remedies} gives them.")
    by_role = dict(zip(roles(len(records)), records, strict=True))
    wanted = comparisons(options.conditions, by_role)
    sides = []
    for role, record in by_role.items():
        partner_rows = max(each.row_count for each in (records[1:] if role == "left" else records[:1]))
        is_huge = record.row_count > SPARED_RATIO * partner_rows
        whole = _whole(connection, role, record, sparing=is_huge and not (lists_left and role == "left"))
        if is_huge and lists_left and role == "left" and whole.selection.layout and whole.selection.layout.is_large:
            notes.tell(
                f"This method gives a row for each left source, so it reads all of {record.name}. With the shorter "
                "catalogue on the left, it reads only the sky around that one's sources."
            )
        sides.append(_chosen(connection, whole, wanted[role], options, notes, needs_errors, learns_errors))
    return sides


def _whole(connection: Connection, role: str, record: CatalogRecord, *, sparing: bool) -> Side:
    """A side of which every row takes part."""
    kept = measures.current(connection, record)
    selection = kept.selection(record, sparing=sparing) if kept else Selection.of(record)
    known = kept.census if kept else kept_census(connection, record.name)
    census = known or selection.census(connection)
    if not census.is_finite:
        raise InputError(
            f"An error, size, epoch or motion of {record.name} is NaN or infinite. Set it to NULL in SQL: "
            "`xmatch-db db check` finds the rows."
        )
    return Side(role, record, selection, census, census.rows, {}, known is not None, bool(kept and kept.is_assumed))


def _chosen(
    connection: Connection,
    whole: Side,
    where: Sequence[str],
    options: MatchOptions,
    notes: Notes,
    needs_errors: bool,
    learns_errors: bool,
) -> Side:
    role, record, selection, census, stored_rows = (
        whole.role,
        whole.record,
        whole.selection,
        whole.census,
        whole.stored_rows,
    )
    counts, about = {}, "about " if selection.excerpt else ""

    if where:
        selection = replace(selection, comparisons=tuple(where))
        census = selection.census(connection)
        counts[f"{role}_not_selected"] = stored_rows - census.rows
        notes.note(f"--where keeps {about}{census.rows:,} of the {plural(stored_rows, 'source')} of {record.name}.")

    if options.point_sources or options.point_types:
        if record.has("source_type"):
            selection = replace(selection, source_types=_point_types(connection, selection, options))
            before, census = census, selection.census(connection)
            counts[f"{role}_extended"] = before.rows - census.rows
            notes.note(f"Left out {about}{plural(before.rows - census.rows, 'extended source')} of {record.name}.")
        else:
            notes.note(f"{record.name} has no source types, so all of its sources count as point sources.")

    if selection.excerpt and census.rows < _FEWEST_SAMPLED * stored_rows / len(selection.excerpt.sample):
        notes.warn(
            f"So few sources of {record.name} take part that its sample gives only a rough count of them. "
            "No pair is missed, but a prior that rests on the count is rough too. An attached view of them is exact."
        )

    fill_arcsec, flag = (options.left_err, "--left-err") if role == "left" else (options.right_err, "--right-err")
    missing = census.rows - census.with_error
    if needs_errors and missing:
        if fill_arcsec:
            selection = replace(selection, fill_error_arcsec=fill_arcsec)
            census, counts[f"{role}_errors_filled"] = census.filled(fill_arcsec), missing
        elif learns_errors:
            selection = replace(selection, fill_error_arcsec=UNSTATED_ARCSEC)
            census, counts[f"{role}_errors_learned"] = census.filled(UNSTATED_ARCSEC), missing
        elif not census.with_error:
            needs = "--errors stated" if options.errors else f"--method {options.method}"
            raise InputError(
                f"{record.name} has no position errors, which {needs} needs. Give one for all its sources with "
                f"`{flag} ARCSEC` (1 sigma), name their column with {record.remedy('--err COL')}, learn them with "
                "`--method counterpart --errors fitted`, or use --method nearest."
            )
        else:
            selection = replace(selection, needs_error=True)
            census, counts[f"{role}_without_error"] = selection.census(connection), missing
            notes.warn(
                f"Left out {plural(missing, 'source')} of {record.name} with no error. `{flag} ARCSEC` fills it."
            )
    elif needs_errors and whole.is_assumed:  # its sample may have missed a few sources that have no error
        selection = replace(selection, fill_error_arcsec=fill_arcsec, needs_error=not fill_arcsec)
        census = census.filled(fill_arcsec) if fill_arcsec else census
        if not fill_arcsec:
            notes.note(f"Any source of {record.name} with no error is left out. `{flag} ARCSEC` fills it.")
    elif fill_arcsec and census.rows:
        notes.warn(f"{flag} changed nothing: it fills missing errors, and every source of {record.name} has its own.")
    counts[f"{role}_sources"] = census.rows
    return replace(whole, selection=selection, census=census, counts=counts)


def _point_types(connection: Connection, selection: Selection, options: MatchOptions) -> tuple[str, ...]:
    found = selection.distinct_source_types(connection)
    if options.point_types:
        wanted = {str(each).lower() for each in split_values("point_types", options.point_types)}
        return tuple(each for each in found if each.strip().lower() in wanted)
    if unknown := [each for each in found if each.strip().lower() not in _POINT_TYPES | _EXTENDED_TYPES]:
        raise InputError(
            f"Cannot tell whether the source types {some_of(unknown)} of {selection.catalog} are point sources. "
            "List those that are, for all the catalogues, with `--point-types TYPE,...`."
        )
    return tuple(each for each in found if each.strip().lower() in _POINT_TYPES)
