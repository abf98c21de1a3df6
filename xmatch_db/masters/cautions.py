"""Warnings of changes to a list that are allowed, but more often a mistake, or that others need to hear of."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from xmatch_db.core.notes import plural, some_of
from xmatch_db.science.arrays import Array, Rows, length, take
from xmatch_db.science.masters.changes import Scene
from xmatch_db.science.masters.fingerprints import fingerprints
from xmatch_db.science.masters.overlap import GEOMETRY
from xmatch_db.science.masters.rules import measure
from xmatch_db.store.masters.lists import MasterList
from xmatch_db.store.masters.sources import Name


def of_arrivals(held: MasterList, scene: Scene) -> Iterator[str]:
    """Yield warnings about the scene's added detections: lookalike ObIs, copied data, and fudge rules not applied."""
    added = take(scene.rows, scene.added)
    keys = {name: scene.rows[name] for name in ("obi", *GEOMETRY)}
    kept = take(keys, ~scene.added & ~scene.removed)
    yield from _lookalikes(held, _labels(added["obi"]), _labels(kept["obi"]))
    yield from _copies(added, kept)
    yield from _unapplied_fudge(held, added)


def of_retirements(held: MasterList, retired: Iterable[Name]) -> Iterator[str]:
    """Yield a warning if any of these retired masters had a released name."""
    if names := sorted(name.text for name in retired if name.released):
        yield (
            f"{plural(len(names), 'released master')} retired: {some_of(names, 4)}. A released name is never given "
            f"out again. `xmatch-db history {held.name} NAME` shows any successors."
        )


def _labels(obi: Array) -> set[str]:
    return {label.decode() for label in set(obi.tolist())}


def _lookalikes(held: MasterList, arrived: set[str], others: set[str]) -> Iterator[str]:
    """Warn of ObI labels that may be one observation counted twice, such as 635.0 beside 00635.000 or 635."""
    spellings = defaultdict(set)
    for label in arrived | others:
        spellings[re.sub(r"(?<![0-9])0+(?=[0-9])", "", label)].add(label)
    alike = (labels | spellings.get(plain.rpartition(".")[0], set()) for plain, labels in spellings.items())
    if doubtful := sorted(" and ".join(sorted(labels)) for labels in alike if len(labels) > 1 and labels & arrived):
        yield (
            f"ObIs {some_of(doubtful, 3)} may be one observation, but count as separate ones. "
            f"If so, take one out with `xmatch-db withdraw {held.name} OBI`."
        )


def _copies(added: Rows, kept: Rows) -> Iterator[str]:
    kept = take(kept, np.isin(kept["dec_deg"], added["dec_deg"]))
    new, old = fingerprints(added, GEOMETRY), fingerprints(kept, GEOMETRY)
    if (copies := int(np.isin(new, old).sum())) > max(length(added) // 4, 4):
        obis = some_of(sorted(_labels(kept["obi"][np.isin(old, new)])), 4)
        yield (
            f"{copies:,} new detections repeat the position and ellipse of one in ObI {obis} exactly. If they are the "
            "same data under another ObI, or a master's positions, the merged ellipses are too small."
        )


def _unapplied_fudge(held: MasterList, added: Rows) -> Iterator[str]:
    instruments, angles, _ = zip(*held.settings.fudge_rules, strict=True)
    for name, needed, missing in (
        ("instrument", any(instruments), measure(added, "instrument") == b""),
        ("theta", any(angles), np.isnan(measure(added, "theta"))),
    ):
        if needed and (count := int(missing.sum())):
            yield f"The --fudge rules by {name} were not applied to {plural(count, 'detection')} with none."
