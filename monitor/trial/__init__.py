"""The API: one use case a file. `monitor` exports the public names."""
