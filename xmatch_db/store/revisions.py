"""Comparing the revision that a run recorded with the one that its catalogue has now.

An attached table's revision is `IDS-ROWS`: a digest of where its ids come from, and one of its canonical columns.
A run that reads any other column of it records `IDS-ROWS/MARK`, with the mark of `measures.mark_of_other_columns`.
"""

import secrets

# The first release's digest of the rows was half as long, and missed values that had changed places between rows.
_FIRST_RELEASE_LENGTH = 25


def are_same(then: str, now: str) -> bool:
    """Whether the canonical columns had the same rows at an earlier revision as at a later one."""
    return then.partition("/")[0] in (now, now[:_FIRST_RELEASE_LENGTH])


def have_same_ids(revision: str, other: str) -> bool:
    """Whether two revisions are of one table's id column, or neither is of an attached table."""
    return revision.rpartition("-")[0] == other.rpartition("-")[0]


def written(revision: str) -> str:
    """A revision for a trusted table that is known to have changed, though its sample may be the same."""
    return f"{revision}{secrets.token_hex(4)}"


def doubted(revision: str) -> str:
    """A revision for a trusted table that may have changed, though neither its sample nor its counts show that."""
    return f"{revision.partition('~')[0]}~{secrets.token_hex(4)}"


def may_be_same(then: str, now: str) -> bool:
    """As `are_same`, with the benefit of any doubt. A run can be updated, but a master list would have to be remade."""
    return are_same(then.partition("~")[0], now.partition("~")[0])


def unlike_any(revision: str) -> str:
    """A made-up revision of an attached table with the same id column, for rows that have not been read."""
    return f"{revision.rpartition('-')[0]}-{secrets.token_hex(16)}"


def marked(revision: str, mark: str) -> str:
    """The revision that a run records of an attached table whose other columns it reads."""
    return f"{revision}/{mark}"


def mark_of(revision: str) -> str:
    """The mark in a run's revision, or nothing."""
    return revision.partition("/")[2]
