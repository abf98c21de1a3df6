"""A remote source as a right side of a match: the sky that the match needs of it is fetched around the left sources."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xmatch_db.catalogs.fetch import targets
from xmatch_db.catalogs.fetch.holdings import Holding
from xmatch_db.catalogs.fetch.storing import Fetch, fetch_into
from xmatch_db.core.errors import UsageError
from xmatch_db.core.notes import plural
from xmatch_db.core.records import CatalogRecord
from xmatch_db.core.wording import reading_input
from xmatch_db.matching.inputs import Input, Loaded
from xmatch_db.matching.methods.base import Method
from xmatch_db.matching.pipeline.named_columns import comparisons, in_unit, numbers
from xmatch_db.matching.pipeline.sides import Side
from xmatch_db.science.cutouts import OWN_RADIUS, TARGET_COLUMNS, Needs, reaches
from xmatch_db.science.regions import FAST_MASYR
from xmatch_db.store.selection import Selection, Tile
from xmatch_db.store.server import Server
from xmatch_db.store.transaction import Transaction

_WINDOW_PER_REACH = 2.0  # a fit of the errors looks this much further than the match itself
_SHIFTED_REACHES = 3.5  # --false-rate moves a source by 2.5 times its reach


def catalog_of(
    tx: Transaction, server: Server, given: Input, role: str, left: CatalogRecord, method: Method, *, force: bool
) -> tuple[CatalogRecord, bool]:
    """A remote input's catalogue, and whether anything was added to it."""
    options, notes = method.options, method.notes
    if (options.neighbours and options.radius is None) or (
        options.radius_column and options.radius_column.role != "left"
    ):
        raise UsageError(
            f"This match has no bound on its search, so it cannot tell how much of {given.table.label} it needs. Give "
            "`--radius ARCSEC`, or store the sky that you want with `xmatch-db fetch` and match that."
        )
    own = [each for each in options.conditions if each.column.role == "left"]
    selection = replace(Selection.of(left), comparisons=tuple(comparisons(own, {"left": left})["left"]))
    if options.radius_column:
        radius = in_unit("--radius", numbers("--radius", options.radius_column.name, left), "arcsec", OWN_RADIUS)
        selection = replace(selection, extras=(radius,))
    rows = targets.of_catalog(tx, selection)
    if options.radius_column:
        rows[OWN_RADIUS] = np.where((rows[OWN_RADIUS] > 0) & (rows[OWN_RADIUS] <= 180 * 3600), rows[OWN_RADIUS], 0)
    sky, index = targets.Targets(rows, _needs(method)), options.index or "auto"
    with reading_input(role):
        fetch = Fetch(given.table, given.name, sky, given.options, index, by_user=False, force=force)
        record, added = fetch_into(tx, server, fetch, notes)
    notes.note(f"{record.name}: " + "; ".join(f"{key}: {value}" for key, value in record.column_mapping.items()) + ".")
    return Loaded(**vars(record), role=role), added is not None


def warn_of_unfetched_sky(tx: Transaction, sides: Sequence[Side], method: Method) -> None:
    """Warn of left sources around which a stored right catalogue was never fetched, or not as far as is searched."""
    (left, *rights), needs = sides, _needs(method)
    needs = replace(needs, stretch=1.0, unknown_motion_masyr=None, least_arcsec=0.0)
    if method.needs_errors:  # only the match's own search, without the room that a fetch leaves around it
        needs = replace(needs, base_arcsec=0.0, sigmas=needs.sigmas / _WINDOW_PER_REACH)
    for right in rights if left.census.rows <= targets.MAX_TARGETS else ():
        source = right.record.remote_source
        if right.name == left.name or not (source and (held := Holding.of(tx, right.record, source))):
            continue
        rows = replace(left.selection, wanted=TARGET_COLUMNS[2:]).read(tx.pg, Tile(-91.0, 91.0))
        searched = reaches(rows, needs, held.layout.survey)[0]
        inside = held.region.holds(searched.ra_deg, searched.dec_deg, np.zeros(len(searched), bool))
        remedy = f"Give the match {source} in its place, or add that sky with `xmatch-db fetch`."
        if outside := int((~inside).sum()):
            method.notes.warn(
                f"{right.name} was not fetched around {plural(outside, 'source')} of {left.name}, whose counterparts "
                f"will be missed. {remedy}"
            )
        if short := int(held.region.is_left_by(searched[inside]).sum()):
            method.notes.warn(
                f"{right.name} holds less sky than this match searches around {plural(short, 'source')} of "
                f"{left.name}, so pairs may be missed. {remedy}"
            )


def _needs(method: Method) -> Needs:
    """What the method's options and constants ask of the sky around each left source."""
    options, constants, usual = method.options, method.outcome.parameters, Needs()
    if method.needs_errors:
        sigmas = math.sqrt(constants.get("max_mahalanobis2", 0))
        needs = Needs(
            base_arcsec=max(constants.get("max_offset_arcsec", 0), usual.base_arcsec),
            sigmas=max(math.floor(_WINDOW_PER_REACH * sigmas), usual.sigmas),
            left_err_arcsec=options.left_err or 0.0,
            right_err_arcsec=options.right_err or 0.0,
            unknown_motion_masyr=max(2.5 * constants.get("unknown_motion_masyr", 0), FAST_MASYR),
            least_arcsec=constants.get("density_radius_arcsec", 0.0),
            sources=max(constants.get("density_sources", 0), usual.sources),
        )
    else:
        radius_arcsec = options.radius if isinstance(options.radius, float) else 0.0
        needs = Needs(radius_arcsec, 0.0, unknown_motion_masyr=0.0, least_arcsec=0.0, sources=0.0)
    if options.false_rate:
        needs = replace(needs, stretch=_SHIFTED_REACHES, sources=max(needs.sources, usual.sources))
    return replace(needs, unknown_motion_masyr=None) if options.motion == "ignore" else needs
