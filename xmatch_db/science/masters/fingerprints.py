"""Hashes of detections' values. They are stored, and decisions are found by them, so they may never change."""

import hashlib
from collections.abc import Sequence

import numpy as np

from xmatch_db.science.arrays import Array, Integers, Rows, length


def fingerprints(rows: Rows, columns: Sequence[str]) -> Integers:
    """A 64-bit hash of each row's values in `columns`. A missing value counts the same as a missing column."""
    total = np.zeros(length(rows), np.uint64)
    for name in columns:
        values = rows[name]
        if values.dtype.kind == "S":
            texts, which = np.unique(values, return_inverse=True)
            bits, known = _hashed(texts.tolist())[which], values != b""
        else:
            bits, known = (values + 0.0).view(np.uint64), ~np.isnan(values)  # -0.0 + 0.0 is 0.0
        total += _scrambled(bits ^ _hashed([name.encode()])) * known
    return total.view(np.int64)


def _hashed(texts: list[bytes]) -> Array:
    return np.frombuffer(b"".join(hashlib.blake2b(text, digest_size=8).digest() for text in texts), "<u8")


def _scrambled(bits: Array) -> Array:
    """SplitMix64's finaliser: every bit in changes about half of the bits out."""
    for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(multiplier)
    return bits
