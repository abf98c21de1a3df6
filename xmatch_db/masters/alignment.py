"""Warning of new ObIs that are offset from the masters that they meet, or that scatter more than their errors allow."""

from collections.abc import Iterator

import numpy as np

from xmatch_db.core.notes import some_of
from xmatch_db.science.arrays import Rows, concatenate, length, ranks, take
from xmatch_db.science.astrometry.scatter import Summary
from xmatch_db.science.astrometry.selection import MIN_PAIRS
from xmatch_db.science.masters import agreement, rules, windows
from xmatch_db.science.masters.groups import members
from xmatch_db.science.masters.inputs import ORIGINALS
from xmatch_db.science.masters.overlap import GEOMETRY
from xmatch_db.store.masters import sources
from xmatch_db.store.masters.lists import MasterList
from xmatch_db.store.transaction import Transaction

_PROBES_AT_ONCE = 5000


def warnings(tx: Transaction, held: MasterList, added: Rows) -> Iterator[str]:
    """Yield one warning if any of the ObIs of `added`, which are merged by now, disagree with the others' masters."""
    found = dict(_disagreements(tx, held, added))
    if not found:
        return
    worst, *others = sorted(found, key=lambda obi: -agreement.systematic_arcsec(found[obi]))
    fit, faults = found[worst], []
    if agreement.is_offset(fit):
        faults.append(f"lies {agreement.offset_arcsec(fit):.2g}″ from")
    if agreement.is_scattered(fit):
        faults.append(f"scatters by {fit.real_sigma_arcsec:.2g}″ about")
    also = f" Other ObIs that disagree: {some_of(others, 4)}." if others else ""
    widen = f"again with --err-systematic {agreement.systematic_arcsec(fit):.2g}"
    remedy = f"Merge into a new list with --reference CATALOG, which corrects each ObI, or {widen}."
    if held.settings.reference:
        remedy = f"The list's --reference has not mended that, so merge {widen}."
    yield (
        f"ObI {worst} {' and '.join(faults)} the masters that it meets, where the errors allow "
        f"{fit.stated_sigma_arcsec:.2g}″ (1σ).{also} One source may then make several masters. {remedy}"
    )


def _disagreements(tx: Transaction, held: MasterList, added: Rows) -> Iterator[tuple[str, Summary]]:
    # A piled-up detection may have no share in its master's position.
    usable = added["takes_part"] & ~(rules.measure(added, "pileup_warning") > held.settings.pileup_limit)
    originals = [each.name for each in ORIGINALS if held.settings.reference]
    rows = take({name: added[name] for name in ("detection_id", "obi", *GEOMETRY, *originals)}, usable)
    obi, waiting = ranks(rows["obi"]), []
    each_obi = list(members(obi, np.flatnonzero(np.bincount(obi) >= MIN_PAIRS)))
    for its in each_obi:
        waiting.append(windows.probes(rows, its))
        if its is each_obi[-1] or sum(map(length, waiting)) >= _PROBES_AT_ONCE:
            yield from _among(tx, held, waiting)
            waiting = []


def _among(tx: Transaction, held: MasterList, each_obi: list[Rows]) -> Iterator[tuple[str, Summary]]:
    """The disagreements of some ObIs, each given by its probes, from one search for their masters."""
    probed = concatenate(each_obi)
    links = sources.links(tx, probed["detection_id"])
    links, order = take(links, links["link_class"] != b"C"), np.argsort(probed["detection_id"])
    own_master = np.zeros(length(probed), np.int64)
    own_master[order[np.searchsorted(probed["detection_id"], links["detection_id"], sorter=order)]] = links["master_id"]

    left, masters = sources.near(tx, held, probed["ra_deg"], probed["dec_deg"], probed["radius_arcsec"])
    pairs = windows.pairs_of(probed, left, masters)
    pairs = agreement.without_own_share(probed, pairs, masters["source_id"] == own_master[left])
    starts = np.cumsum([0, *map(length, each_obi)])
    obi = np.searchsorted(starts, pairs["left"], "right") - 1
    for rows, start, its in zip(each_obi, starts, members(obi, np.arange(len(each_obi))), strict=False):
        if fit := agreement.disagreement(rows, take(pairs, its) | {"left": pairs["left"][its] - start}):
            yield rows["obi"][0].decode(), fit
