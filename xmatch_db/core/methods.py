"""What every layer may know of the match methods: their names, their measures, and the roles of their catalogues."""

from dataclasses import dataclass

METHODS: dict[str, str] = {
    "bayes": "xmatch_db.matching.methods.bayes:Bayes",
    "neighbour": "xmatch_db.matching.methods.neighbour:Neighbour",
    "counterpart": "xmatch_db.matching.methods.counterpart.method:Counterpart",
    "nearest": "xmatch_db.matching.methods.nearest:Nearest",
}
"""Each value of `--method`, and where its class is. They are only named here, so that `--help` imports none."""


@dataclass(frozen=True)
class Measure:
    """The number that a method ranks its pairs by, and that users cut on: a probability, a score or a separation."""

    column: str  # its name in the result tables
    unit: str = ""
    sign: int = 1  # 1 where a cut keeps the larger values, and -1 where it keeps the smaller
    is_probability: bool = False
    is_calibrated: bool = False  # a probability that holds in clusters and crowded fields too
    match_above: float | None = None  # where a match must pass a fixed value of it
    caption: str = ""  # of its histogram in a report; without one, none is drawn


def roles(catalogs: int) -> list[str]:
    """What a match calls each of so many catalogues: left, right, right2, right3..."""
    return ["left", "right", *(f"right{place}" for place in range(2, catalogs))]
