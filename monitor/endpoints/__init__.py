"""One folder for each kind of endpoint. `interface.py` says what a kind provides, and `kinds.py` finds a protocol's."""
