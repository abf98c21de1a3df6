"""`python -m xmatch_db`, which is the same as the `xmatch-db` command."""

from xmatch_db.cli.main import script

script()
