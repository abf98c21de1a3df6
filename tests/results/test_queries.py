"""Users' own SQL."""

import pytest

from xmatch_db import DatabaseError, UsageError

# Its last row fails, so whatever is printed was sent before the answer was whole.
FAILS_LATE = "/* a */ -- b\nWITH t AS (SELECT n, 1 / (5000 - n) FROM generate_series(1, 5000) AS n) SELECT * FROM t;"


@pytest.mark.parametrize(("format", "line"), [("csv", "4000,0"), ("json", ',{"n": 4000, "?column?": 0}')])
def test_rows_are_printed_as_they_arrive(cli, format, line):
    result = cli("sql", FAILS_LATE, "--format", format, code=1)
    assert line in result.stdout.splitlines() and "division by zero" in result.stderr
    assert not result.stdout.endswith("]\n")


def test_a_query_that_fails_before_its_first_row_prints_no_header(cli):
    assert cli("sql", "SELECT 1 / n FROM generate_series(0, 1) AS n", "--format", "csv", code=1).stdout == ""


def test_a_reader_may_stop_early(module_db):
    lines = module_db._sql_text("SELECT generate_series(1, 1e15::bigint) AS n", "csv")
    assert [next(lines), next(lines)] == ["n", "1"]
    lines.close()


def test_every_kind_of_statement_runs_once(module_db):
    module_db.sql("CREATE SEQUENCE calls; CREATE TABLE t (n bigint)")
    statements = [
        "SELECT nextval('calls') AS n",
        "INSERT INTO t VALUES (nextval('calls')) RETURNING n",
        "WITH new AS (INSERT INTO t VALUES (nextval('calls')) RETURNING n) SELECT n FROM new",
        "SELECT nextval('calls'); SELECT nextval('calls') AS n",
        "SELECT nextval('calls') AS n INTO u; TABLE u",
    ]
    assert [module_db.sql(each)["n"].tolist() for each in statements] == [[1], [2], [3], [5], [6]]
    assert module_db.sql("SELECT nextval('calls') AS n INTO v") is None
    assert module_db.sql("SELECT n FROM t UNION TABLE v ORDER BY n")["n"].tolist() == [2, 3, 7]
    assert module_db.sql("SELECT n FROM t WHERE n > $1", 9).colnames == ["n"]

    with pytest.raises(DatabaseError, match="division by zero"):
        module_db.sql("SELECT 1; DELETE FROM t; SELECT 1 / 0")
    assert len(module_db.sql("TABLE t")) == 2


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("COPY (SELECT 1) TO STDOUT", "xmatch-db psql"),
        ("SELECT '\udce9'", "not UTF-8"),
        ("SELECT 1\0 WHERE false", "NUL"),
    ],
    ids=["copy", "latin-1", "nul"],
)
def test_what_cannot_be_sent_is_refused(module_db, caplog, query, message):
    with pytest.raises(UsageError, match=message):
        module_db.sql(query)
    assert not caplog.text
