-- Remove what migration 0008 added.
DROP TABLE xmatch.fetches, xmatch.fetch_chunks;
