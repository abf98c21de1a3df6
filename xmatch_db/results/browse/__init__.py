"""What the service tells of the database. Each function reads within a snapshot that it is given."""

from xmatch_db.results.browse import catalogs, masters, runs

__all__ = ["catalogs", "masters", "runs"]
