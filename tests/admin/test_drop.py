"""What `drop` will not remove unasked."""

import pytest

from xmatch_db import NameTakenError

DETECTION = {"obi": [1], "source_id": ["a"], "ra": [10.0], "dec": [5.0], "err_ellipse_r0": [1.0]}


def test_a_released_list_goes_only_by_force(db, cli):
    for name in ("draft", "cited", "also_cited"):
        db.merge(DETECTION, name)
    db.release("cited")
    db.release("also_cited")
    db.withdraw("also_cited", 1)  # a retired name may have been cited too

    db.drop("draft")
    assert "--force" in cli("drop cited", code=1).stderr
    with pytest.raises(NameTakenError, match="also_cited has 1 release"):
        db.drop("also_cited")
    assert db.table("cited")["released"].tolist() == [True]

    cli("drop cited --force")
    db.drop("also_cited", force=True)
    assert db.list() == []
