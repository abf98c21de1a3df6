"""A bounded sample of left sources, chosen by a hash of their ids, so that no batching or order changes it."""

from collections.abc import Iterable, Sequence

import numpy as np

from xmatch_db.science.arrays import Array, Mask, Rows, concatenate, length, take


def _mixed(values: Array) -> Array:
    """64-bit integers with their bits scrambled, by the finaliser of SplitMix64."""
    values = (values ^ (values >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    values = (values ^ (values >> 27)) * np.uint64(0x94D049BB133111EB)
    return values ^ (values >> 31)


def hashed(ids: Array) -> Array:
    """An evenly spread 64-bit hash of each id, whether the ids are integers or bytes."""
    if ids.dtype.kind != "S":
        return _mixed(ids.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15))
    # The padding is zeros, which add nothing, so the array's width does not matter.
    letters = np.ascontiguousarray(ids).view(np.uint8).reshape(len(ids), ids.itemsize)
    total = np.zeros(len(ids), np.uint64)
    for letter, weight in zip(letters.T, hashed(np.arange(ids.itemsize)), strict=True):
        total += letter * weight
    return _mixed(total)


def is_sampled(ids: Array, halvings: int) -> Mask:
    """Which ids are in the sample that keeps one in 2^`halvings`. Each sample lies within the larger ones."""
    return hashed(ids) <= np.uint64((2**64 - 1) >> halvings)


def bounded_sample(batches: Iterable[Sequence[Rows]], max_rows: int) -> tuple[list[Rows], int]:
    """All the rows of a sample of left sources, and the number of halvings that brought it within `max_rows`.

    Each batch has one set of rows for each part, such as a right catalogue. So has the sample, sorted by `left_id` and
    then `right_id`.
    """
    kept: list[Rows] = []
    halvings = 0
    for batch in batches:
        new = [take(rows, is_sampled(rows["left_id"], halvings)) for rows in batch]
        kept = [concatenate(both) for both in zip(kept, new, strict=True)] if kept else new
        while sum(map(length, kept)) > max_rows:
            halvings += 1
            kept = [take(rows, is_sampled(rows["left_id"], halvings)) for rows in kept]
    return [take(rows, np.lexsort((rows["right_id"], rows["left_id"]))) for rows in kept], halvings
