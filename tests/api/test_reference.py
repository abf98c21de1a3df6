"""The Python reference is current, and its examples run."""

import xmatch_db
from tests.api import reference

# These need the user's own files or the network, block until interrupted, or change the server that other tests share.
NOT_RUN = {"serve"} | {
    f"Database.{each}" for each in ("fetch", "csc_xmatch", "stop", "roles_create", "roles_grant", "roles_revoke")
}


def test_the_page_is_current():
    assert reference.PAGE.read_text() == reference.page(), "run `python -m tests.api.reference`"


def test_the_examples_run_in_the_order_of_the_page(db_url, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XMATCH_DB", db_url)
    namespace = {"xmatch_db": xmatch_db}
    for name, value in reference.public_objects():
        example = compile(reference.sections(value).get("Example", ""), f"<example of {name}>", "exec")
        if name not in NOT_RUN:
            exec(example, namespace)
    namespace["app"].state.service.snapshots.close()
    assert namespace["run"].counts["matches"] > 40
