"""The API: one use case a file, named as its command is. Each takes a `Trial`, which says who is acting."""
