"""Looking after the database: its server, its roles, the change feed, checks for damage, and dropping names."""
