"""Submitting and following the job of an upload."""

import io
import time

import numpy as np
from astropy.table import Table

from tests import brute_force

JOBS = "api/v1/jobs"


def sky():
    """A table to upload, with a repeated row and one with no position, and the catalogue for it."""
    mine, theirs = brute_force.sky(7, 0.0, 10.0, errors=(0.3, 1))
    mine = Table(mine[[*range(len(mine)), 0, 1]], masked=True)
    mine["source_id"][-1], mine["ra_deg"].mask[-1] = 999, True
    theirs["source_id"] += 2**62
    theirs["mag"] = 10 + theirs["source_id"] % 10
    return mine, theirs


def as_bytes(table, format="fits"):
    file = io.BytesIO()
    table.write(file, format=format)
    return file.getvalue()


def submit(client, content, name="mine.fits", status=202, **fields):
    response = client.post(JOBS, files={"file": (name, content)}, data={"catalog": "theirs"} | fields)
    assert response.status_code == status, response.text
    return response.json()


def wait(client, job, until=lambda job: job["status"] not in ("queued", "running")):
    deadline = time.monotonic() + 300
    while not until(job):
        assert time.monotonic() < deadline, job
        time.sleep(0.1)
        job = client.get(f"{JOBS}/{job['id']}").json()
    return job


def result(client, job):
    job = wait(client, job)
    assert job["status"] == "done", job["error"]
    return Table.read(io.BytesIO(client.get(f"{JOBS}/{job['id']}/result?format=vot").content), use_names_over_ids=True)


def assert_equal(found, wanted):
    assert found.colnames == wanted.colnames
    for name in wanted.colnames:
        if wanted[name].dtype.kind == "f":
            np.testing.assert_allclose(
                *(brute_force.values(each, name) for each in (found, wanted)), 1e-9, err_msg=name
            )
        elif wanted[name].dtype.kind in "iub":
            assert found[name].tolist() == wanted[name].tolist(), name
        else:  # VOTable's empty text is its null
            assert [each or "" for each in found[name].tolist()] == [each or "" for each in wanted[name].tolist()], name
