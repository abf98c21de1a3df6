"""Remote tables: asking a server for all the rows in one chunk of the sky.

`addresses` parses a source such as `archive:gaia_dr3`, with the help of `archives.toml`. `base` has what a protocol
must do, and `column_choice` works out the `layout` of the columns to ask for. The protocols are `tap` (with
`tap_service` and `adql`) and `hats` (with `hats_files`). To add one, subclass `base.Remote` in a new module, and name
it in `addresses` and in `core.network.PREFIXES`.
"""
