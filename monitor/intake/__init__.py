"""Reading exports: formats, column mapping, validation, and what a load would change."""
