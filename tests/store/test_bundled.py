import re

import pytest

from xmatch_db.store.bundled import SQL_FOLDER


@pytest.mark.parametrize("path", sorted(SQL_FOLDER.glob("*.sql")), ids=lambda path: path.name)
def test_every_named_query_opens_with_its_purpose(path):
    text = path.read_text("utf-8")
    assert "-- name: " in text
    assert re.findall(r"(?m)^-- name: (\w+)$(?!\n-- (?!name: )\S)", text) == []
