"""What a report is made from. Nothing here grows with the size of the run."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from xmatch_db.science import sphere
from xmatch_db.science.arrays import Floats, Integers, Mask
from xmatch_db.science.astrometry.scatter import Offsets, Scatter

LARGEST_GROUP = 6  # sources in more pairs are counted with those in this many
_MAX_LOCAL_RADIUS_DEG = 30


class Frame(NamedTuple):
    """The circle of sky that the maps show."""

    ra_deg: float = 0.0
    dec_deg: float = 0.0
    radius_deg: float = 180.0

    @classmethod
    def around(cls, ra_deg: Floats, dec_deg: Floats) -> "Frame":
        if not len(ra_deg):
            return cls()
        vectors = sphere.triad(ra_deg, dec_deg)[2]
        # The middle of the extent, which a crowd on one side does not pull as it does the mean.
        middle = (vectors.min(axis=1) + vectors.max(axis=1)) / 2
        ra, dec = sphere.direction(middle)
        radius_deg = max(1.08 * float(sphere.separation_arcsec(ra, dec, ra_deg, dec_deg).max()), 30) / 3600
        return cls(float(ra), float(dec), radius_deg) if radius_deg < _MAX_LOCAL_RADIUS_DEG else cls()

    @property
    def is_whole_sky(self) -> bool:
        return self.radius_deg == 180


@dataclass(frozen=True)
class Sources:
    """A catalogue's sources that took part and lie in the frame, or one in every `one_in` of them."""

    catalog: str
    one_in: int
    cells: Integers  # nested HEALPix, of order 29
    matched: Mask
    covered: Mask  # inside the other catalogue's footprint
    magnitude_name: str | None
    magnitudes: Floats


@dataclass(frozen=True)
class Surroundings:
    """Everything near some sources of one catalogue, whether the run kept it or not."""

    catalog: str
    is_left: bool
    one_in: float
    source_matched: Mask
    source: Integers  # each pair's place in `source_matched`
    pairs: Offsets
    matched: Mask
    complete_arcsec: float  # every pair's window is at least this
    has_errors: bool  # else the covariances only give the pairs' weights
    broadened: bool  # the errors include an allowance for unknown motions
    lacks_broadened: bool  # the pairs with such errors, being the fewer, were left out
    scatter: Scatter | None


@dataclass(frozen=True)
class Histogram:
    edges: Floats
    matched: Integers
    others: Integers


@dataclass(frozen=True)
class Candidate:
    source_id: str | int
    east_arcsec: float
    north_arcsec: float
    ellipse: tuple[float, ...]  # 1σ semi-axes and position angle; NaN if there is none
    separation_arcsec: float
    strength: float
    matched: bool
    outcome: str


@dataclass(frozen=True)
class Case:
    """A source and its strongest candidates, placed around it."""

    catalog: str
    source_id: str | int
    ellipse: tuple[float, ...]
    candidates: list[Candidate]


class Totals(NamedTuple):
    matches: int
    left_matched: int
    right_matched: int
    median_arcsec: float
    most_arcsec: float  # 99% of the matches are closer
    strength_sum: float
    top_strength: float


@dataclass
class Comparison:
    """The left catalogue against one right catalogue."""

    left: str
    right: str
    right_role: str  # right, right2...
    corrected: bool  # the run applied a fitted offset and errors, which the catalogues themselves lack
    strength: str | None  # what ranks a source's candidates, where that is not the separation
    totals: Totals
    separations: Histogram | None = None
    strengths: Histogram | None = None
    candidates_per_left: dict[int, int] = field(default_factory=dict)
    matches_per_right: dict[int, int] = field(default_factory=dict)
    # The rest needs both catalogues as the run saw them.
    frame: Frame = field(default_factory=Frame)
    sources: tuple[Sources, ...] = ()
    surroundings: Surroundings | None = None
    cases: list[Case] = field(default_factory=list)


@dataclass(frozen=True)
class Report:
    run: dict[str, Any]  # what `show` gives
    changed: list[str]  # the catalogues that are no longer as the run saw them
    comparisons: list[Comparison]
    false_rate: dict[str, Floats] | None
