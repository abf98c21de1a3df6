-- What `crossmatch` reads of a run and its stored catalogues. {candidates} is the `named` query of pairs.sql.

-- name: with_own_columns
-- Every candidate, beside its row in the method's own table of candidates.
(SELECT candidate.*, {columns}
 FROM {candidates} AS candidate JOIN {table} AS own ON (own.{left_id}, own.{right_id}) = (candidate.left_id, candidate.right_id))

-- name: of_each_left
-- The columns that a method's table repeats in every row of one left source.
(SELECT DISTINCT {left_id} AS left_id, {columns} FROM {table})

-- name: rows_in_pairs
-- The rows of a catalogue that are in any candidate.
(SELECT * FROM {rows} AS given WHERE EXISTS (SELECT FROM {candidates} AS candidate WHERE {same_source}))
