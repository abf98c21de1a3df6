"""What a report is made from. Nothing here grows with the size of the run."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from xmatch_db.core.methods import Measure
from xmatch_db.science.arrays import Floats, Integers
from xmatch_db.science.astrometry.chance import Surroundings
from xmatch_db.science.sky_samples import Frame, Sources

LARGEST_GROUP = 6  # sources in more pairs are counted with those in this many


@dataclass(frozen=True)
class Histogram:
    """The matches and the other candidates in each bin."""

    edges: Floats
    matched: Integers
    others: Integers


@dataclass(frozen=True)
class Candidate:
    """One candidate of a doubtful source, placed relative to that source."""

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
    """A run's matches with one right catalogue, in a few numbers. A strength is sign × measure."""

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
    measure: Measure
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
    doubtful_levels: list[str] = field(default_factory=list)  # the catalogues whose errors may not be 1σ

    @property
    def strength(self) -> str | None:
        """The name of the measure, unless the separation alone ranks a source's candidates."""
        return self.measure.column if self.measure.sign > 0 else None


@dataclass(frozen=True)
class Report:
    """All that the page on one run is drawn from."""

    run: dict[str, Any]  # what `show` gives
    method_title: str
    changed: list[str]  # the catalogues that are no longer as the run saw them
    comparisons: list[Comparison]
    false_rate: dict[str, Floats] | None


Level = Literal["problem", "caution", "untested", "fine"]


@dataclass(frozen=True)
class Finding:
    """The result of one test of a run, in words."""

    level: Level
    topic: str
    text: str


@dataclass(frozen=True)
class Verdict:
    """How far a run can be trusted: the worst level among its findings, and a headline for it."""

    level: Level
    headline: str
    findings: list[Finding]  # worst first
