"""Keeping names in step with positions. An unreleased name depends on the list's state alone, never on its past."""

from collections.abc import Mapping

from xmatch_db.science.arrays import Rows
from xmatch_db.science.masters import names
from xmatch_db.store.masters import sources
from xmatch_db.store.masters.lists import MasterList
from xmatch_db.store.masters.sources import Name
from xmatch_db.store.transaction import Transaction


def fresh_names(tx: Transaction, held: MasterList, moved: Rows, before: Mapping[int, Name]) -> dict[int, str]:
    """New names by master_id: for the `moved` masters, and for any others whose letters shift because of them.

    Only names that change are returned. `before` has the names until now of the masters that are moved or retired.
    """
    stems = names.stems(held.settings.prefix, moved["ra_deg"], moved["dec_deg"])
    columns = (moved[name].tolist() for name in ("ra_deg", "dec_deg", "master_id"))
    claims = [
        (stem, ra, dec, master_id)
        for stem, ra, dec, master_id in zip(stems, *columns, strict=True)
        if master_id not in before or not before[master_id].released
    ]
    vacated = {names.stem_of(name.text) for name in before.values() if not name.released}
    holders = sources.holders(tx, held, sorted(vacated.union(claim[0] for claim in claims)))
    claims += [
        (names.stem_of(each.name), each.ra_deg, each.dec_deg, each.master_id)
        for each in holders
        if not each.released and each.master_id not in before
    ]
    claims.sort()
    chosen = names.lettered((claim[0] for claim in claims), [each.name for each in holders if each.released])
    now = {each.master_id: each.name for each in holders}
    return {claim[3]: name for claim, name in zip(claims, chosen, strict=True) if now.get(claim[3]) != name}
