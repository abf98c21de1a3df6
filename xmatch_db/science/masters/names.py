"""Names from positions, in the IAU's form."""

import itertools
import string
from collections.abc import Collection, Iterable, Iterator

import numpy as np

from xmatch_db.science.arrays import Floats

_ROUNDING = 1e-6  # of the last digit: 03 32 26.9 must not become 26.8 on its way through degrees


def stems(prefix: str, ra_deg: Floats, dec_deg: Floats) -> list[str]:
    """Each position's name without a final letter: PREFIX Jhhmmss.s±ddmmss, truncated and not rounded."""
    tenths = np.minimum(np.floor(ra_deg * 2400 + _ROUNDING), 863_999).astype(int)
    arcsec = np.floor(np.abs(dec_deg) * 3600 + _ROUNDING).astype(int)
    return [
        f"{prefix} J{t // 36_000:02}{t // 600 % 60:02}{t // 10 % 60:02}.{t % 10}"
        f"{'-' if south else '+'}{s // 3600:02}{s // 60 % 60:02}{s % 60:02}"
        for t, s, south in zip(tenths.tolist(), arcsec.tolist(), (dec_deg < 0).tolist(), strict=True)
    ]


def stem_of(name: str) -> str:
    """A master's name without the final letters that tell it from others at the same position."""
    return name.rstrip(string.ascii_uppercase)


def _variants(stem: str) -> Iterator[str]:
    for letters in itertools.count():
        yield from (stem + "".join(suffix) for suffix in itertools.product(string.ascii_uppercase, repeat=letters))


def lettered(wanted_stems: Iterable[str], reserved: Collection[str]) -> list[str]:
    """A distinct name for each stem, none of them `reserved`.

    Each takes the first name still free: its stem, then the stem with A, B... Z, AA and so on.
    """
    taken, names = set(reserved), []
    for stem in wanted_stems:
        names.append(stem if stem not in taken else next(name for name in _variants(stem) if name not in taken))
        taken.add(names[-1])
    return names
