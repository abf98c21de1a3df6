"""The pgSphere extension's GiST index."""

from xmatch_db.store.indexes.base import ConeIndex


class PgSphere(ConeIndex):
    """A cone index on spherical points, which pgSphere searches with one circle for each cone."""

    kind = "pgsphere"
    extension = "pg_sphere"
