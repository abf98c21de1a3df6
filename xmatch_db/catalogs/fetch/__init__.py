"""Fetching a part of a remote source into a catalogue, all or nothing.

`storing.fetch_into` is the way in. `holdings` says what the stored catalogues have of the source already, and `targets`
reads the positions to fetch around. `gathering` chooses the sky and collects its rows, which `download` gets from the
server in chunks.
"""
