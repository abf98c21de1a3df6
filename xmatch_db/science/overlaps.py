"""The sky that two catalogues share, and their sources in it, which a Bayesian prior needs (Rots 2025, eq 26)."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from xmatch_db.science.footprints import Footprint, Occupancy
from xmatch_db.science.sphere import SKY_DEG2

_MAX_MATCHES_A_SOURCE = 5.0  # rivals alone seldom add that much
_MAX_SHARE_OUTSIDE = 0.1  # which changes the prior by as little
_OUTLINE_TOLERANCE = 1.25  # the factor by which an estimated footprint may mislead a count
_AREA_TOLERANCE = 2.0  # the factor up to which a declared area is believed against the positions
_SOURCES_IN_CELL = 20  # so that neither chance nor the true pairs pass for a crowd


@dataclass(frozen=True)
class FieldArea:
    """The area that both catalogues cover within one field, and how many sources each has there."""

    left_count: float
    right_count: float
    area_deg2: float

    def is_overmatched(self, probability_sum: float) -> bool:
        """Whether probabilities add up to far more matches than the smaller catalogue has sources."""
        sources = min(self.left_count, self.right_count)
        return bool(sources and probability_sum > max(_MAX_MATCHES_A_SOURCE * sources, 0.5))


@dataclass(frozen=True)
class Spread:
    """How many sources a catalogue has, the area that it claims, and its MOC or estimated footprint."""

    sources: int
    area_deg2: float
    footprint: Footprint

    def even_share(self, area_deg2: float) -> float:
        """The sources that an even spread puts in a part of the catalogue's area (eq 26)."""
        return self.sources * area_deg2 / self.area_deg2


def lies_inside(share_inside: float, wide: Spread) -> bool:
    """Whether a catalogue lies inside `wide`, given the share of its sources in the footprint of `wide`.

    The fewer sources a footprint was estimated from, the more of the true one it may miss.
    """
    return 1 - share_inside <= _MAX_SHARE_OUTSIDE + 2 / math.sqrt(wide.sources)


def counted_share(wide: Spread, narrow: Spread, count: float) -> float:
    """The sources of `wide` in the area of `narrow`, from their `count` in the footprint of `narrow`.

    That footprint may be far too large, as a short list's is, and then the count is scaled down. If it is too small,
    the rest of the area holds anything from no sources to as many in proportion: whatever is nearest an even spread.
    """
    seen_deg2 = min((wide.footprint & narrow.footprint).area_deg2, wide.area_deg2)
    in_proportion = count * narrow.area_deg2 / seen_deg2 if seen_deg2 else math.inf
    return min(max(wide.even_share(narrow.area_deg2), count), in_proportion)


def is_even(wide: Spread, narrow: Spread, count: float) -> bool:
    """Whether `count`, of the sources of `wide` in the footprint of `narrow`, bears out the even spread of eq 26."""
    counted = counted_share(wide, narrow, count)

    def agrees(expected: float, factor: float) -> bool:
        fewer, more = sorted((counted, expected))
        return more <= factor * fewer + 3 * math.sqrt(fewer)

    declared = wide.even_share(narrow.area_deg2)
    by_positions = wide.sources * narrow.area_deg2 / wide.footprint.area_deg2
    return agrees(declared, _OUTLINE_TOLERANCE) or (
        agrees(by_positions, _OUTLINE_TOLERANCE) and agrees(declared, _AREA_TOLERANCE)
    )


def density_contrast(one: Occupancy, other: Occupancy, field: Footprint) -> float:
    """How many times its mean density in a field the denser catalogue has, at the place of an average chance pair.

    One prior for the field overstates the odds of the pairs there by that factor. It is about 1 where the denser
    catalogue is even, however the sparser is spread, and the field's edges only lower it.
    """
    sparse, dense = sorted((each.touching(field) for each in (one, other)), key=lambda each: each.counts.sum())
    if not len(sparse.cells):
        return 1.0
    mean_at_order_0 = dense.counts.sum() / field.area_deg2 * SKY_DEG2 / 12
    order = int(np.clip(math.log(mean_at_order_0 / _SOURCES_IN_CELL, 4), 0, min(sparse.order, dense.order)))
    sparse, dense = sparse.at_order(order), dense.at_order(order)
    _, ours, theirs = np.intersect1d(sparse.cells, dense.cells, assume_unique=True, return_indices=True)
    chance_pairs = sparse.counts[ours] * dense.counts[theirs].astype(float)
    others = dense.counts[theirs] - 1  # the pair's own source says nothing of the density
    return float((chance_pairs * others).sum() / max(chance_pairs.sum(), 1) / (mean_at_order_0 / 4**order))


def field_footprints(
    estimated: Mapping[bytes, Footprint], parts: Sequence[Footprint], fields_of_part: Mapping[int, Collection[bytes]]
) -> list[Footprint]:
    """Each field's footprint, from an estimate of it and from the connected `parts` of its catalogue's MOC.

    A MOC says where the catalogue is, not where each field is. A part with just one field in it is that field's.
    """
    in_moc: dict[bytes, Footprint] = defaultdict(Footprint.empty)
    for part, its_fields in fields_of_part.items():
        for name in its_fields:
            in_moc[name] |= parts[part] if len(its_fields) == 1 else parts[part] & estimated[name]
    return [in_moc.get(name, estimate) for name, estimate in estimated.items()]
