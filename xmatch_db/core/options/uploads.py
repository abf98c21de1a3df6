"""The limits on matches that strangers start over HTTP."""

from dataclasses import dataclass

from xmatch_db.core.options import Options, number, option

_UNPACKING_FACTOR = 10
_LARGEST_UPLOAD_BYTES = 500_000_000  # PostgreSQL holds a gigabyte in one value


@dataclass
class UploadLimits(Options):
    """Whether the service takes matches, and the limits on their size, rate and time."""

    allow_matches: bool = option(
        False, "", "Let visitors upload a table and match it. Without this, nothing is written."
    )
    max_upload: int = option(50_000_000, "BYTES", "The largest request that starts a match.", number=int)
    max_match_rows: int = option(500_000, "N", "The most rows in an upload, and in its result.", number=int)
    match_rate: int = option(60, "N", "The most matches that one address may start in a minute.", number=int)
    match_timeout: float = option(300.0, "SECONDS", "The longest that a match may run.", number=float)
    match_workers: int = option(1, "N", "The number of uploads that are matched at once.", number=int)
    max_waiting: int = option(5, "N", "The most unfinished jobs that one address may have.", number=int)
    max_stored: int = option(5_000_000_000, "BYTES", "The most that all uploads and results may take.", number=int)
    keep_hours: float = option(24.0, "HOURS", "How long an upload's result is kept.", number=float)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.max_upload = number("--max-upload", self.max_upload, int, high=_LARGEST_UPLOAD_BYTES)
        self.match_timeout = number("--match-timeout", self.match_timeout, low=0.001, high=86_400, closed=True)
        self.match_workers = number("--match-workers", self.match_workers, int, high=64)
        self.keep_hours = number("--keep-hours", self.keep_hours, high=24 * 366)

    @property
    def max_bytes(self) -> int:
        """The most that an upload may unpack to, and that the values of a result may take."""
        return _UNPACKING_FACTOR * self.max_upload
