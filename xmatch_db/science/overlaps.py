"""The sky that two catalogues share, and their sources in it, which a Bayesian prior needs (Rots 2025, eq 26)."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from xmatch_db.science.footprints import Footprint

_MAX_MATCHES_A_SOURCE = 5.0  # rivals alone seldom add that much
_UNEVEN = 2.0  # beyond what the noise of an estimated area explains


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


def nested(sources: Sequence[int], areas_deg2: Sequence[float], counted: float | None) -> tuple[FieldArea, bool]:
    """Eq 26: the smaller area lies inside the larger, whose sources are evenly spread.

    Too few of the larger catalogue's sources in the overlap would inflate every probability. So if they have been
    `counted` there, and are far more than an even spread gives, the count stands. The flag says whether it did.
    """
    shares = [count * min(areas_deg2) / area for count, area in zip(sources, areas_deg2, strict=True)]
    larger = int(areas_deg2[1] > areas_deg2[0])
    is_uneven = counted is not None and counted > _UNEVEN * shares[larger]
    if counted is not None:
        shares[larger] = max(counted if is_uneven else shares[larger], 1.0)  # any pair implies one source
    return FieldArea(shares[0], shares[1], min(areas_deg2)), is_uneven


def scaled_to_area(count: int, outline: Footprint, area_deg2: float) -> float:
    """The sources in an area, from their count in an outline of it that may be far too wide."""
    return count * area_deg2 / max(outline.area_deg2, area_deg2)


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
