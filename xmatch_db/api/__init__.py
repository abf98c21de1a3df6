"""The Python interface.

A verb is a public operation, such as `ingest` or `match`. Each is a function in the module of its subject, and takes a
`Session` as `self`. `database.Database` binds them as its methods. A verb imports the code that does its work only when
it is called, so that quick commands do not wait for numpy or astropy.
"""
