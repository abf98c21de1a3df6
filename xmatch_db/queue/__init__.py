"""Jobs: matches that are asked for in SQL or over HTTP, and wait in a table until a worker runs them.

`worker` claims each job and records how it goes. The work itself is done in a child process (`process`), by the module
that `kinds` names: `matches` for a job of `xmatch.match`, and `uploads` for one of the HTTP service. `options` and
`upload_requests` list what a job may ask for.
"""
