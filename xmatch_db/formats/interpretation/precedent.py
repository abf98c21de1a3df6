"""What the files of one catalogue share, so that all are read alike, also in a later append."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

EDITION = 2
"""The edition of the rules that recognise columns. A catalogue keeps the edition that it was first loaded under.

Edition 2 added presets, and errors and epochs that a file describes. It changes nothing that edition 1 stored: a column
that only it reads is stored as well, and a bad value there is missing and costs no row.
"""


@dataclass
class Precedent:
    """The choices that hold for all of a catalogue's files. Planning a reading adds to them."""

    edition: int = EDITION
    passed_ids: list[str] = field(default_factory=list)  # in lower case: guessed ids that had blanks or repeats
    units: dict[str, str] = field(default_factory=dict)  # of position columns, as a second position showed them
    preset: str = ""  # the text of the user's own preset
    zero_error_arcsec: float = 0.0  # what errors of zero have become in the stored rows, if any have


class LargestError:
    """The largest position error in a whole catalogue, which stands in for errors of zero. Found only when needed."""

    def __init__(self, stored_arcsec: Callable[[bool], float] | None = None) -> None:
        """`stored_arcsec` gives the largest in the stored rows. Its argument asks for the largest in RA or Dec."""
        self._stored_arcsec = stored_arcsec
        self._files: list[tuple[Callable[[], float], bool]] = []
        self.is_used = False

    def add(self, largest_arcsec: Callable[[], float], *, per_axis: bool) -> None:
        """Take in a file, by the function that scans it. `per_axis` says that it gives errors in RA and Dec."""
        self._files.append((largest_arcsec, per_axis))

    @cached_property
    def arcsec(self) -> float:
        """The largest 1σ error, or 0 if there is none. Ask only after all the files have been added."""
        stored = self._stored_arcsec(all(per_axis for _, per_axis in self._files)) if self._stored_arcsec else 0.0
        return max([stored, *(largest() for largest, _ in self._files)])
