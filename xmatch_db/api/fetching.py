"""The verb that fetches a part of a remote source."""

import dataclasses
from typing import TYPE_CHECKING, Any

from xmatch_db.api.handles import Catalog, by_name
from xmatch_db.api.session import Session, named
from xmatch_db.core import network
from xmatch_db.core.errors import UsageError
from xmatch_db.core.notes import Notes
from xmatch_db.core.options import INDEX_KINDS, Values, checks_keywords, choice, number, split_values
from xmatch_db.core.options.fetching import FetchOptions
from xmatch_db.core.options.matching import HALF_TURN_ARCSEC
from xmatch_db.core.options.sides import Settings, SideOptions, side_options
from xmatch_db.core.wording import reading_input

if TYPE_CHECKING:
    from xmatch_db.catalogs.fetch.targets import Targets
    from xmatch_db.science.regions import Region


@checks_keywords
def fetch(
    self: Session,
    source: str | None = None,
    name: str | None = None,
    *,
    around: Any = None,
    radius: float | str | None = None,
    cone: Values | None = None,
    moc: Any = None,
    replace: bool = False,
    index: str = "auto",
    left_options: Settings = None,
    right_options: Settings = None,
    columns: Values | None = None,
    max_rows: int = 5_000_000,
    timeout: float = 300.0,
    ask_by: str | None = None,
    tap_mode: str | None = None,
    list: bool = False,
) -> Any:
    """Store a part of a remote catalogue: all the rows of that sky, or else nothing.

    To fetch into the same name again adds the sky that is missing. A fetch that was stopped goes on where it was.

    Args:
        source: `archive:NAME`, `vizier:TABLE`, `tap:URL#TABLE` or `hats:URL`.
        name: The catalogue's name. The default is that of the archive or the table.
        around: Fetch around the sources of this catalogue, file or table. Without `radius`, each gets the sky that a
            match needs: for its errors, for moving stars, and for the local density.
        radius: With `around`: fetch just the rows within this many arcsec of a source.
        cone: Fetch one cone: its RA, Dec and radius, in degrees.
        moc: Fetch the sky of this MOC.
        replace: Replace a catalogue of this name, and fetch everything anew.
        index: The cone index to build: `auto`, `q3c`, `pgsphere` or `zones`.
        left_options: How to read a file or table given as `around`: the keywords of `ingest`, as a dict.
        right_options: How to read the remote table's columns, given in the same way.
        columns: The columns to fetch, or `all`. Those of the id, position, errors, epoch and motion always are.
        max_rows: Refuse to fetch more rows than this.
        timeout: The seconds for which a server may stay silent.
        ask_by: For TAP: name the sky by `uploads`, `cones`, `boxes` or `q3c`. The default is the first of those that
            the server takes.
        tap_mode: For TAP: send `sync` or `async` queries. The default is `sync`, until a query times out.
        list: Fetch nothing, and return the `archive:` names instead.

    Returns:
        The catalogue. With `list`, a list of dicts that give each archive's `name`, `title` and `source`.

    Example:
        gaia = db.fetch("archive:gaia_dr3", "gaia", around="xray")
    """
    from xmatch_db.formats.remote import addresses

    how = FetchOptions.given_in(locals())
    if list:
        entries = addresses.archives().items()
        return [{"name": f"archive:{key}", "title": each["title"], "source": each["source"]} for key, each in entries]
    if source is None:
        raise UsageError("Give the source to fetch, such as archive:gaia_dr3. `xmatch-db fetch --list` has the names.")
    address = addresses.parse(source)
    if sum(each is not None for each in (around, cone, moc)) != 1:
        raise UsageError("Say which sky to fetch, with one of --around, --cone and --moc.")
    if around is None and (radius is not None or left_options):
        raise UsageError("--radius and --left-options go with --around.")
    radius_arcsec = None if radius is None else number("--radius", radius, low=1e-3, high=HALF_TURN_ARCSEC)
    left, right = side_options(left_options, right_options, 2)
    right = dataclasses.replace(right, fetch=FetchOptions.parse(right.fetch.given() | FetchOptions.parse(how).given()))
    kind = choice("--index", index or "auto", ("auto", *INDEX_KINDS))

    from xmatch_db.catalogs.fetch.storing import Fetch, fetch_into
    from xmatch_db.catalogs.ingest import vacuum
    from xmatch_db.results import describe
    from xmatch_db.store.transaction import transaction

    with network.allowed(), self._job() as notes:
        network.require_permission(source)
        stored_as = address.name if name is None else named(name, notes)
        sky = _region(cone, moc) if around is None else _around(self, around, radius_arcsec, left, notes)
        with transaction(self._server) as tx, reading_input("right"):
            tx.lock(write=[stored_as], on_wait=notes.tell)
            request = Fetch(address, stored_as, sky, right, kind, by_user=True, force=bool(replace))
            record, added = fetch_into(tx, self._server, request, notes)
            summary = describe.of_catalog(record) | describe.of_fetches(tx, record)
        if added:
            vacuum(self._server, stored_as, notes)
    return Catalog(self, summary | {"rows_added": added or 0, "notes": notes.notes, "warnings": notes.warnings})


def _region(cone: Values | None, moc: Any) -> "Region":
    from xmatch_db.formats.moc import read_moc
    from xmatch_db.science.regions import Discs, Region

    if cone is None:
        return Region(cells=read_moc(moc))
    ra, dec, radius = split_values("cone", cone, 3)
    ra_deg = number("The RA of --cone", ra, low=-360, high=360, closed=True) % 360
    dec_deg = number("The Dec of --cone", dec, low=-90, high=90, closed=True)
    return Region(Discs.one(ra_deg, dec_deg, number("The radius of --cone", radius, low=1e-7, high=180)))


def _around(
    session: Session, around: Any, radius_arcsec: float | None, options: SideOptions, notes: Notes
) -> "Targets | Region":
    from xmatch_db.catalogs.fetch import targets
    from xmatch_db.matching.inputs import identify
    from xmatch_db.store import registry
    from xmatch_db.store.selection import Selection
    from xmatch_db.store.transaction import transaction

    with by_name(session, [around]) as given, transaction(session._server) as tx:
        (found,) = identify(tx, given, [options])
        if found.table is None:
            tx.lock(read=[found.name], on_wait=notes.tell)
            rows = targets.of_catalog(tx, Selection.of(registry.get_catalog(tx, found.name)))
        else:
            with reading_input("left"):
                rows = targets.of_table(found.table, options, notes)
    return targets.Targets(rows) if radius_arcsec is None else targets.Targets(rows).within(radius_arcsec)
