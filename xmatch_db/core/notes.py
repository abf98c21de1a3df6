"""What a job tells its user on the way: notes, warnings and progress."""

import logging
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from datetime import UTC, datetime

from xmatch_db.core.wording import reworded

logger = logging.getLogger("xmatch_db")

Progress = Callable[[str, int, int | None], None]
"""Called with a step's label, the amount done, and the total if it is known."""


@dataclass
class Notes:
    """A job's messages to its user. Each is logged once, and kept for the job's summary."""

    on_progress: Progress | None = None
    silent: bool = False  # keep the messages, but log none
    brief: bool = False  # keep the notes, but log only the warnings
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    started_at: datetime = field(default_factory=lambda: datetime.now(UTC), compare=False)  # so make these first of all

    def note(self, message: str) -> None:
        """Tell the user what the job chose or did."""
        if message not in self.notes:
            self.notes.append(message)
            logger.log(logging.DEBUG if self.silent or self.brief else logging.INFO, reworded(message))

    def tell(self, message: str) -> None:
        """Tell the user why the job is held up, even if it is to be brief. This is not kept."""
        logger.log(logging.DEBUG if self.silent else logging.INFO, message)

    def warn(self, message: str) -> None:
        """Tell the user of something that may make the result wrong."""
        if message not in self.warnings:
            self.warnings.append(message)
            logger.log(logging.DEBUG if self.silent else logging.WARNING, reworded(message))

    def progress(self, label: str, done: int = 0, total: int | None = None) -> None:
        """Report that the step `label` has done this much, of `total` if that is known."""
        if self.on_progress:
            self.on_progress(label, done, total)


def plural(count: int, noun: str) -> str:
    """Write a count with its noun: `1 row`, or `1,200 rows`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def some_of(items: Collection[str], limit: int = 12) -> str:
    """Join the first `limit` items with commas, and say how many more there are."""
    shown = ", ".join(list(items)[:limit])
    return shown if len(items) <= limit else f"{shown} and {len(items) - limit} more"
