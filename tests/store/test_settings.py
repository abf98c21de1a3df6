"""A server's own settings do not change what we read from it."""

import pytest

from tests.masters.skies import Field


@pytest.mark.parametrize("setting", ["DateStyle = 'SQL, DMY'", "DateStyle = 'German'", "IntervalStyle = 'iso_8601'"])
def test_times_are_read_alike_under_any_output_style(db, pg, cli, setting):
    db.merge(Field(20, fast=0).archive()[:1], "deep")
    values = "SELECT timestamptz '2024-03-04 05:06Z' AS at, interval '36 hours' AS span"
    commands = [["feed"], ["history", "deep", "1"], ["list"], ["sql", values]]
    before = [cli(*words, "--json").stdout for words in commands]
    pg.execute(f"ALTER DATABASE {pg.info.dbname} SET {setting}")
    assert [cli(*words, "--json").stdout for words in commands] == before
    assert "2024-03-04" in before[-1]
