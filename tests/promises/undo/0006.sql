-- Remove what migration 0006 added.
DROP FUNCTION xmatch.change_square, xmatch.log_change, xmatch.log_rows, xmatch.log_masters, xmatch.log_revision,
    xmatch.watch, xmatch.is_watched, xmatch.watch_new, xmatch.forget_changes CASCADE;
DROP TABLE xmatch.catalog_changes, xmatch.run_fits;
