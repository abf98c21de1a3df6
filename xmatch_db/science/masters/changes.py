"""What adding and removing detections does to the masters around them."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xmatch_db.science.arrays import Integers, Mask, Rows, length, take
from xmatch_db.science.masters import identity, lone_stars, overlap
from xmatch_db.science.masters.groups import Pairs, components, follow, smallest_first
from xmatch_db.science.masters.linking import DecisionsFor, Linking, link
from xmatch_db.science.masters.settings import ListSettings

_LINK_KEY = ("master_id", "row", "link_class", "review_id")


@dataclass(frozen=True)
class Scene:
    """The detections that a change can affect, which are whole connected groups.

    `rows` has the current detections in `smallest_first` order, and then the ones being removed. Each has its `clump`.
    """

    rows: Rows
    added: Mask
    removed: Mask
    settings: ListSettings
    only_proved: bool = False  # take no shortcut that could differ from the full rules

    @classmethod
    def of(
        cls, rows: Rows, which: Integers, added: Mask, removed: Mask, settings: ListSettings, *, only_proved: bool
    ) -> "Scene":
        """The scene of the rows `which`. The two masks are over all of `rows`."""
        order = which[smallest_first(rows, which)]
        order = order[np.argsort(removed[order], kind="stable")]
        return cls(take(rows, order), added[order], removed[order], settings, only_proved)

    @cached_property
    def current(self) -> Rows:
        """The detections that remain after the change. They keep their row numbers, since they come first."""
        return take(self.rows, slice(int((~self.removed).sum())))

    @cached_property
    def _stars(self) -> lone_stars.LoneStars:
        return lone_stars.find(self.current, self.current["clump"], self.settings, only_proved=self.only_proved)

    @cached_property
    def intersections(self) -> Pairs:
        """The pairs of rows whose ellipses intersect, removed rows and pairs within one ObI included.

        A lone star has too many. Its rows are paired with its first one, and else only within an ObI.
        """
        clump, known = self.rows["clump"], np.flatnonzero(self._stars.link_class != b"")
        first = np.full(clump.max(initial=-1) + 1, len(clump))
        np.minimum.at(first, clump[known], known)
        in_star = first[clump] < len(clump)
        others, stars = np.flatnonzero(~in_star), np.flatnonzero(in_star)
        exact = overlap.intersecting(take({name: self.rows[name] for name in (*overlap.GEOMETRY, "fudge")}, others))
        spokes = Pairs(first[clump[stars]], stars)
        visit = self.rows["obi_id"] * len(first) + clump
        gone, came = np.flatnonzero(in_star & self.removed), np.flatnonzero(in_star & self.added)
        place, heir = follow(visit[gone], Pairs(visit[came], came))
        versions = Pairs(gone[place], heir)
        return Pairs.joined(
            Pairs(others[exact.first], others[exact.second]),
            spokes.where((spokes.first != stars) & (visit[spokes.first] != visit[stars])),
            versions.where(overlap.pairs_intersect(self.rows, self.rows, versions)),
        )

    def linking(self, decisions_for: DecisionsFor) -> Linking:
        """The classes and masters of the current detections, given the stored decisions."""
        remaining = self.intersections.among(~self.removed)
        return link(self.current, remaining, self.settings, decisions_for, self._stars)

    @cached_property
    def replacements(self) -> Pairs:
        """Each removed detection, beside the new ones of its ObI that it overlaps."""
        near = self.intersections.among(self.removed | self.added).both_ways() if self.removed.any() else Pairs.joined()
        same_obi = self.rows["obi"][near.first] == self.rows["obi"][near.second]
        return near.where(self.removed[near.first] & self.added[near.second] & same_obi)

    def rows_of(self, detection_ids: Integers) -> Integers:
        """The row of each of these detection ids, all of which must be in the scene."""
        order = np.flatnonzero(np.isin(self.rows["detection_id"], detection_ids))
        order = order[np.argsort(self.rows["detection_id"][order])]
        return order[np.searchsorted(self.rows["detection_id"][order], detection_ids)]


def inherited_ids(scene: Scene, old_links: Rows, linking: Linking) -> Integers:
    """The id that each master of `linking` takes over from a master in `old_links`, or 0 if it needs a new one."""
    master = np.r_[linking.master, np.full(scene.removed.sum(), -1)]
    replaced, heir = identity.heirs(scene.rows, scene.replacements)
    master[replaced] = master[heir]
    old = take(old_links, (old_links["link_class"] != b"C") & (master[old_links["row"]] >= 0))
    return identity.inherited_ids(old["master_id"], old["released"] > 0, master[old["row"]], len(linking.provisional))


def links_of(linking: Linking, master_ids: Integers, review_ids: Integers) -> Rows:
    """A row for each link of a detection to a master, with ids in place of `linking`'s own numbers.

    `master_ids` has an id for each master, and `review_ids` one for each digest. A `review_id` of 0 means none.
    """
    row, master = linking.links
    return {
        "row": row,
        "master_id": master_ids[master],
        "link_class": linking.link_class[row],
        "review_id": np.r_[review_ids, 0][linking.review[row]],
        "provisional": linking.provisional[master].astype(np.int32),
    }


@dataclass(frozen=True)
class Difference:
    """The links of a scene before and after. A link has a `row` of the scene, and a `review_id` of 0 for none."""

    scene: Scene
    old: Rows
    new: Rows

    @cached_property
    def _differs(self) -> Mask:
        """For each old link and then each new one, whether it is missing from the other set of links."""
        keys = [np.concatenate([self.old[name], self.new[name]]) for name in _LINK_KEY]
        order = np.lexsort(keys)
        twins = np.flatnonzero(np.logical_and.reduce([key[order[1:]] == key[order[:-1]] for key in keys]))
        differs = np.ones(len(order), bool)
        differs[order[twins]] = differs[order[twins + 1]] = False
        return differs

    @cached_property
    def dropped(self) -> Rows:
        """The old links that are gone, or whose class or review has changed."""
        return take(self.old, self._differs[: length(self.old)])

    @cached_property
    def made(self) -> Rows:
        """The new links that were not there before with the same class and review."""
        return take(self.new, self._differs[length(self.old) :])

    @cached_property
    def created(self) -> Integers:
        """The ids of the masters that have links now, and had none before."""
        return np.setdiff1d(self.new["master_id"], self.old["master_id"])

    @cached_property
    def retired(self) -> Integers:
        """The ids of the masters that had links before, and have none now."""
        return np.setdiff1d(self.old["master_id"], self.new["master_id"])

    @cached_property
    def changed(self) -> Integers:
        """The ids of the masters that live on with other links, or that a decision has confirmed."""
        before, after = (links["master_id"][links["provisional"] > 0] for links in (self.old, self.new))
        touched = np.r_[self.dropped["master_id"], self.made["master_id"], np.setxor1d(before, after)]
        return np.setdiff1d(touched, np.r_[self.created, self.retired])

    def successors(self) -> dict[int, list[int]]:
        """By master id, the masters that a retired one's detections went to, or that split from one that lives on."""
        lost = take(self.dropped, self.dropped["link_class"] != b"C")
        retired = np.isin(lost["master_id"], self.retired)
        heirs = identity.heirs(self.scene.rows, self.scene.replacements)
        found = []
        for among, moves, links in (
            (retired, self.scene.replacements, self.new),
            (~retired, heirs, take(self.new, self.new["link_class"] != b"C")),
        ):
            master, row = lost["master_id"][among], lost["row"][among]
            place, replacement = follow(row, moves)
            master, row = np.r_[master, master[place]], np.r_[row, replacement]
            place, successor = follow(row, Pairs(links["row"], links["master_id"]))
            found.append(Pairs(master[place], successor).where(master[place] != successor))
        return _listed(self._freed_blends(heirs)) | _listed(Pairs.joined(*found))

    def _freed_blends(self, heirs: Pairs) -> Pairs:
        """The ids of retired masters, each paired with the new masters that its confused detections now form.

        The new masters succeed a master that has no other successor. Without this, a blend that was resolved, and is a
        blend again, could not be traced. A master that was there before is a neighbour, and no successor.
        """
        lost = take(self.old, (self.old["link_class"] == b"C") & np.isin(self.old["master_id"], self.retired))
        fresh = take(self.new, (self.new["link_class"] != b"C") & np.isin(self.new["master_id"], self.created))
        row = np.arange(len(self.scene.removed))
        row[heirs.first] = heirs.second
        place, successor = follow(row[lost["row"]], Pairs(fresh["row"], fresh["master_id"]))
        return Pairs(lost["master_id"][place], successor)

    def causes(self) -> dict[int, list[str]]:
        """By master id, the ObIs behind its change: those it gained or lost, or else those that changed its group."""
        scene = self.scene
        moved, obi = scene.added | scene.removed, np.zeros(len(scene.added), np.int64)
        obis, obi[moved] = np.unique(scene.rows["obi"][moved], return_inverse=True)
        master, row = (np.r_[self.dropped[name], self.made[name]] for name in ("master_id", "row"))
        direct = Pairs(master, obi[row]).where(moved[row])
        others = ~np.isin(master, direct.first)
        group = components(len(obi), scene.intersections)
        master, where = Pairs(master[others], group[row[others]]).distinct()
        place, cause = follow(where, Pairs(group[moved], obi[moved]).distinct())
        labels = [each.decode() for each in obis]
        listed = _listed(Pairs.joined(direct, Pairs(master[place], cause)))
        return {master_id: [labels[each] for each in found] for master_id, found in listed.items()}


def _listed(pairs: Pairs) -> dict[int, list[int]]:
    lists = defaultdict(list)
    for key, value in zip(*(ends.tolist() for ends in pairs.distinct()), strict=True):
        lists[key].append(value)
    return dict(lists)
