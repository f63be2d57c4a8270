"""The database: append-only tables, the audit chain that vouches for them, and data cuts."""
