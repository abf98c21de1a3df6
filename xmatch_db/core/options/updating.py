"""The options of `update`."""

from collections.abc import Sequence
from dataclasses import dataclass

from xmatch_db.core.options import Options, option


@dataclass
class UpdateOptions(Options):
    """How to update a run. How to match is recorded with the run, and the others say only where the work is done."""

    refit: bool = option(False, "", "Fit the priors and the error model again, and redo the whole sky.")
    workers: int | None = option(None, "N", "As for match, when the whole sky is redone.", number=int)
    scheduler: str | None = option(None, "ADDRESS", "Likewise.")
    read_from: str | Sequence[str] | None = option(None, "URL...", "Likewise.")
    max_pairs: int | None = option(None, "N", "Likewise.", number=int)
