"""Readers for tables as archives and people save them. `open_source` gives any of them as a `Source`.

`opening` recognises the format and calls its reader: `fits`, `votable`, `parquet`, `hats`, `ecsv`, `ipac`, `cds`,
`vizier`, `delimited` or `memory`. Before that, `files` unpacks the input and `decoding` turns text into UTF-8.

A reader of text cuts rows into cells (`layout` and `splitting`, or `fixed_width`) and hands them to
`textual.textual_source`, which finds the columns' types. A reader whose columns have types already hands its arrays to
`typed.typed_source`. To add a format, write such a reader and test for its signature in `opening`.
"""

from xmatch_db.formats.readers.opening import open_source

__all__ = ["open_source"]
