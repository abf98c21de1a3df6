"""The q3c extension's B-tree on cube cells."""

from xmatch_db.store.indexes.base import ConeIndex


class Q3c(ConeIndex):
    """A cone index on q3c's cell numbers, which `q3c_join` searches."""

    kind = "q3c"
    extension = "q3c"
    uses_bitmap_scans = True  # a cone is the union of four ranges
