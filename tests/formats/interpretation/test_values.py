"""Numbers from columns and constants."""

import numpy as np
import pyarrow as pa

from xmatch_db.formats.interpretation.cells import Term
from xmatch_db.formats.interpretation.values import to_numbers


def test_words_for_a_missing_number():
    values, unreadable = to_numbers(pa.array(["1.5", "n.a.", "N/A", "***", "--", "\\N", "nxax"]))
    assert np.isnan(values).tolist() == [False, *[True] * 6]
    assert unreadable.tolist() == [*[False] * 6, True]


def test_a_column_equals_itself_whichever_nan_it_holds():
    """A survey's motions get their unit and errors through this equality."""
    assert Term("pmra", 3, float("nan")) == Term("pmra", 3, float("nan")) != Term("pmra", 4)
