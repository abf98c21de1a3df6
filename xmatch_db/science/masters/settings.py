"""The constants of a master list. They are fixed when it is made, so that the order of arrival cannot matter."""

import re
from dataclasses import dataclass

from xmatch_db.core.errors import UsageError
from xmatch_db.core.names import object_name
from xmatch_db.core.options import Options, number, option

MAX_FUDGE = 10


@dataclass
class ListSettings(Options):
    """The options that the first `merge` into a master list takes, checked and put in one spelling."""

    prefix: str = option("CXO", "TEXT", "What names begin with.")
    fudge: str | float = option(
        "1", "[INSTRUMENT][@ARCMIN]=X,...", "Scales the 95% ellipses when testing overlap: 1.2, or ACIS@8=1.5,HRC=2."
    )
    min_significance: float | None = option(
        None, "X", "Detections below this flux significance in every band take no part.", number=float
    )
    pileup_limit: float = option(0.1, "X", "A higher pileup_warning means piled up.", number=float)
    density: float = option(5000.0, "PER_DEG2", "Assumed sources per deg2, for the odds.", number=float)
    settled_share: float = option(
        0.9, "FRACTION", "A too-hard group of one master needs no review if this share of its pairs overlap."
    )
    var_index: int = option(6, "N", "The var_inter_index that raises var_flag.", number=int)
    reference: str | None = option(
        None, "CATALOG", "Tie each ObI to this stored catalogue, and carry its moving stars to its epoch."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not re.fullmatch(r"\w[\w.-]{0,19}", str(self.prefix)):
            raise UsageError(f"--prefix must be one word of up to 20 letters and digits: got {self.prefix!r}.")
        self.settled_share = number("--settled-share", self.settled_share, high=1, closed=True)
        self.var_index = number("--var-index", self.var_index, int, high=10)
        self.reference = None if self.reference is None else object_name(self.reference)
        self.fudge_rules = _fudge_rules(str(self.fudge))
        # One spelling, so that two ways to write the same rules compare equal.
        self.fudge = ",".join(
            f"{instrument}{f'@{theta:g}' if theta else ''}={factor:.12g}".lstrip("=")
            for instrument, theta, factor in self.fudge_rules
        )


def _fudge_rules(text: str) -> list[tuple[str, float, float]]:
    """The rules in the text of `--fudge`, each as (instrument, off-axis angle, factor), the most general first."""
    rules = {}
    for rule in text.split(","):
        where, _, factor = rule.rpartition("=")
        instrument, at, theta = where.partition("@")
        key = instrument.strip().upper(), number("An angle in --fudge", theta, closed=True) if at else 0.0
        if key in rules:
            raise UsageError(f"--fudge gives two factors for the same detections: got {text!r}. Write decimals as 1.5.")
        rules[key] = number("A factor in --fudge", factor, high=MAX_FUDGE)
    return sorted((*key, factor) for key, factor in rules.items())
