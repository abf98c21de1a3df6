"""Fitted values come back from storage bit for bit, and storage can name no class that was not expected."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pytest

from xmatch_db.core import exact_json


@dataclass(frozen=True)
class Fit:
    values: object


def test_values_keep_their_bits_and_types():
    plain = {("é", 2): [0.1 + 0.2, -np.inf, 5e-324, None, True, b"\xff"], "array": Counter(none=0, less=-1)}
    arrays = [np.array([[np.nan, -0.0]]), np.array([b"a", b"bc"]), np.empty((0, 2), np.int64), np.arange(6)[::2]]
    found, found_arrays = exact_json.loads(exact_json.dumps((Fit(plain), arrays)), [Fit])
    assert repr(found) == repr(Fit(plain))
    assert [(a.dtype, a.shape, a.tobytes()) for a in found_arrays] == [(a.dtype, a.shape, a.tobytes()) for a in arrays]


def test_another_class_is_refused():
    with pytest.raises(KeyError, match="Fit"):
        exact_json.loads(exact_json.dumps(Fit(1)), [])
