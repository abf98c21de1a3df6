"""The options that say how to fetch a remote source."""

from dataclasses import dataclass

from xmatch_db.core.options import Options, Values, option, split_values

WAYS = ("uploads", "cones", "boxes", "q3c")


@dataclass
class FetchOptions(Options):
    """What to ask a remote source for, and how. A match takes these with `-r`."""

    columns: Values | None = option(
        None, "COL,...", "Fetch these, or `all`, beside the id, position, errors, epoch and motion."
    )
    max_rows: int = option(5_000_000, "N", "Refuse to fetch more rows than this.", number=int)
    timeout: float = option(300.0, "SECONDS", "How long a server may stay silent.", number=float)
    ask_by: str | None = option(
        None, "|".join(WAYS), "TAP: how to name the sky. Default: the first that the server takes.", choices=WAYS
    )
    tap_mode: str | None = option(
        None, "sync|async", "TAP: the kind of query. Default: sync, until one times out.", choices=("sync", "async")
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self.column_names = None if self.columns is None else list(map(str, split_values("columns", self.columns)))
