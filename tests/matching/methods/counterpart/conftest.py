import pytest


@pytest.fixture(scope="module")
def match(module_db):
    """Loads these catalogues as c0, c1..., and matches them. With none, it matches the last ones again."""
    names = []

    def run(*catalogs, ingest=None, **options):
        if catalogs:
            names[:] = [
                module_db.ingest(rows, name=f"c{place}", replace=True, **(ingest or {}).get(place, {})).name
                for place, rows in enumerate(catalogs)
            ]
        return module_db.match(*names, method="counterpart", **options)

    return run
