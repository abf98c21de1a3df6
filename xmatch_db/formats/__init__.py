"""Files to and from Arrow batches. Nothing here touches the database.

A catalogue comes in by two stages. `readers` opens any file as a `Source` (see `source`): the file's own columns and
rows. `interpretation` then decides what those columns mean, and converts them to the canonical ones. `writers` takes
tables the other way.

`detections` (the input of a merge), `csc_xmatch` (the CSC cross-match program's files), `moc` (footprints) and
`psf_table` (with `psf_images`) each handle one special kind of file. `units` and `scratch` are shared.
"""
