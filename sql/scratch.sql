-- A session whose catalogues and runs are temporary tables.

-- name: buffers
-- Let the session cache more of its temporary tables than the default 8 MB. The memory is taken only as it is needed.
SET temp_buffers = '256MB'

-- name: set_up
-- Give the session an empty copy of each table of the registry that a load or a match writes to.
CREATE TEMPORARY TABLE catalogs (LIKE xmatch.catalogs);
CREATE TEMPORARY TABLE footprints (LIKE xmatch.footprints INCLUDING STORAGE);
CREATE TEMPORARY TABLE rejects (LIKE xmatch.rejects);
CREATE TEMPORARY TABLE runs (LIKE xmatch.runs INCLUDING IDENTITY);
CREATE TEMPORARY TABLE run_fields (LIKE xmatch.run_fields)

-- name: copy_records
-- Copy the records of some stored catalogues. Their rows are read where they are.
INSERT INTO pg_temp.catalogs SELECT * FROM xmatch.catalogs WHERE name = ANY({names}::text[]);
INSERT INTO pg_temp.footprints SELECT * FROM xmatch.footprints WHERE catalog = ANY({names}::text[])
