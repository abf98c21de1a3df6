-- Remove what migration 0005 added.
ALTER TABLE xmatch.footprints DROP COLUMN measures, DROP COLUMN marks;
