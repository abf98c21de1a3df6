"""Messages and progress on stderr: a live bar in a terminal, and now and then a line in a log."""

import logging
import sys
import time
from typing import Any

from xmatch_db.core.summaries import printable

_QUIET_SECONDS = 0.5  # quick commands show no bar
_LOG_EVERY_SECONDS = 10.0


class Display(logging.Handler):
    """The log handler that prints a command's notes and warnings, and draws its progress between them."""

    def __init__(self) -> None:
        super().__init__()
        self._bar: Any = None
        self._label = ""
        self._last_shown = self._step_began = time.monotonic()
        self._done_at_start = 0

    def emit(self, record: logging.LogRecord) -> None:
        """Print a logged note or warning."""
        self.say(("Warning: " if record.levelno >= logging.WARNING else "") + printable(record.getMessage()))

    def say(self, message: str) -> None:
        """Print a line to stderr, after removing any progress bar."""
        self._hide_bar()
        print(message, file=sys.stderr)

    def update(self, label: str, done: int, total: int | None) -> None:
        """Show that the step `label` has done this much, with the time left. An empty label clears the display."""
        now = time.monotonic()
        if label != self._label:
            self._hide_bar()
            self._label, self._step_began, self._done_at_start = label, now, done
        if not label:
            return
        text = printable(label) + (f": {done:,}" if done else "") + (f" of {total:,}" if done and total else "")
        if total and done > self._done_at_start:
            seconds_left = (now - self._step_began) * max(total - done, 0) / (done - self._done_at_start)
            text += (
                f", about {seconds_left / 60:.0f} min left"
                if seconds_left > 100
                else f", about {seconds_left:.0f} s left"
            )
        if sys.stderr.isatty():
            if now - self._last_shown > _QUIET_SECONDS:
                self._show_bar(text, done, total)
        elif now - self._last_shown > _LOG_EVERY_SECONDS:
            self._last_shown = now
            self.say(text)

    def _show_bar(self, text: str, done: int, total: int | None) -> None:
        if self._bar is None:
            from rich.console import Console
            from rich.progress import BarColumn, Progress, TextColumn

            columns = BarColumn(), TextColumn("{task.description}", markup=False)
            self._bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
            self._bar.add_task(text, total=total)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], description=text, completed=done)

    def _hide_bar(self) -> None:
        if self._bar is not None:
            self._bar.stop()
            self._bar = None
