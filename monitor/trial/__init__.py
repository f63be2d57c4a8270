"""The API: one use case a file, named as its command is. A `Trial` says where, and who is acting."""
