"""The command line: a thin skin on the API. Heavy imports wait until a command needs them."""
