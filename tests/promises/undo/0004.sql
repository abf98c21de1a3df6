-- Remove what migration 0004 added.
ALTER TABLE xmatch.catalogs DROP COLUMN made_by;
ALTER TABLE xmatch.runs DROP COLUMN made_by;
DROP TABLE xmatch.first_owner;
