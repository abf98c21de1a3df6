"""Getting catalogues into the database, and looking positions up in them."""
