"""The same models written a second time, from patient rows, for PyMC. Nothing here uses the fast path's numerics.

Equation numbers are those of the paper that the model follows.
"""
