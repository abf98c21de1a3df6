"""A run's fields as its left catalogue grows. Each keeps its name, and with that its fitted values."""

import hashlib

import numpy as np

from xmatch_db.matching.pipeline.areas import connected_fields, footprint
from xmatch_db.matching.pipeline.fields import ALL, NO_FIELD, Fields
from xmatch_db.matching.pipeline.sides import Side
from xmatch_db.science.footprints import Footprint, FootprintSet
from xmatch_db.store import result_edits
from xmatch_db.store.transaction import Transaction


def grown(tx: Transaction, held: Fields, left: Side, *, connected: bool) -> Fields:
    """The held fields, and any new ones that the left sources are in.

    With `connected`, new sky joins the first held field that it is connected to, or else is a new field.
    """
    if not left.census.rows:
        return held
    if not connected:
        if not left.record.has("field"):
            return Fields((ALL,))
        names = {name or NO_FIELD for name in result_edits.field_names(tx.pg, left.selection)}
        return Fields(tuple(sorted(names.union(held.names))))

    whole, located = footprint(tx, left), held.parts or FootprintSet([])
    now, own = connected_fields(tx, left, whole)
    assert now.parts
    parts, covered = located.footprints, located.union
    for place in np.unique(now.parts.locate((whole & ~covered).ranges[:, 0])).tolist():
        new, touched = own[place] & ~covered, located.locate((own[place] & covered).ranges[:, 0])
        if len(touched):
            parts[touched.min()] |= new
        else:
            parts.append(new)
    numbers = [str(number).encode() for number in range(1, len(parts) + 1)]
    return Fields((*numbers, *{NO_FIELD} & {*held.names, *now.names}), FootprintSet(parts))


def places_among(fields: Fields, measured: Fields) -> list[int]:
    """For each of `fields`, the place of the same field among those that a new match would have, or -1."""
    by_name = {name: place for place, name in enumerate(measured.names)}
    places = [by_name.get(name, -1) for name in fields.names]
    if fields.parts and measured.parts:
        covered = measured.parts.union
        for place, part in enumerate(fields.parts.footprints):
            places[place] = int(measured.parts.locate((part & covered).ranges[:1, 0]).max(initial=-1))
    return places


def sky_terms(fields: Fields, left: Side) -> str:
    """A digest of connected fields, if sources may lie outside them and so change field when the fields grow."""
    may_miss = left.record.area_origin == "moc" or left.record.kind == "attached"
    covered = fields.parts.union if fields.parts and may_miss else Footprint.empty()
    return hashlib.sha256(covered.to_bytes()).hexdigest()
