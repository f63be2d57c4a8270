"""How the model's integrals are computed quickly. A kernel's docstring gives the plain expression that it stands for.

Kernels are written as loops because Numba compiles those quickly and runs them with no temporary arrays.
"""
