"""The twin's model of each kind of endpoint, one to a file. `kinds.py` lists them."""
