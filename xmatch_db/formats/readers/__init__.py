"""Readers for tables as archives and people save them. `open_source` gives any of them as a `Source`.

`registry` lists the formats, each with its signature and its reader's module. `opening` tries them in turn, after
`files` has unpacked the input and `decoding` has turned text into UTF-8. `memory` reads tables that are no files.

A reader of text cuts rows into cells (`layout` and `splitting`, `fixed_width`, or `rows`) and hands them to
`textual.textual_source`, which finds the columns' types. A reader whose columns have types already hands its arrays to
`typed.typed_source`. To add a format, write such a reader and give it a line in `registry`.
"""

from xmatch_db.formats.readers.opening import open_source

__all__ = ["open_source"]
