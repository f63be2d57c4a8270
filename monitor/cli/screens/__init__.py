"""What commands print when they are not asked for JSON, a file to a subject."""
