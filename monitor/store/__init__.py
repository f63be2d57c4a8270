"""The database: append-only tables, the audit chain that records them, and data cuts."""
