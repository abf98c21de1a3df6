"""The options of `crossmatch`: those of `match`, and those that say which rows to give."""

from dataclasses import dataclass, fields
from typing import Any

from xmatch_db.core.methods import METHODS
from xmatch_db.core.options import number, option
from xmatch_db.core.options.matching import MatchOptions

JOINS = ("left", "inner", "right", "outer", "unmatched")
_BY_SEPARATION = ("radius", "min_radius", "neighbours", "within")


@dataclass
class CrossmatchOptions(MatchOptions):
    """How to match, and which rows to give."""

    method: str = option(
        None, "|".join(METHODS), "The method: counterpart, or nearest if --radius is given.", choices=METHODS
    )
    find: str | None = option(
        None,
        "best|all|unique",
        "Each left row's best match (the default), every candidate, or matches that use each row once.",
        choices=("best", "all", "unique"),
    )
    join: str = option(
        "left",
        "|".join(JOINS),
        "Every left row, only matches, every right row, every row, or the left rows with no match.",
        choices=JOINS,
    )
    min_probability: float | None = option(
        None, "P", "The least probability of a match. Default: 0.5, or none with --find all."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        by_separation = any(getattr(self, name) is not None for name in _BY_SEPARATION)
        self.method = self.method or ("nearest" if by_separation else "counterpart")
        if self.min_probability is not None:
            self.min_probability = number("--min-probability", self.min_probability, high=1, closed=True)

    @property
    def least_probability(self) -> float:
        """The probability that a candidate must reach to be listed."""
        if self.min_probability is not None:
            return self.min_probability
        return 0.0 if self.find == "all" else 0.5

    def for_match(self, **changed: Any) -> MatchOptions:
        """The options that `match` has too, with some changed."""
        return MatchOptions.parse({each.name: getattr(self, each.name) for each in fields(MatchOptions)} | changed)
