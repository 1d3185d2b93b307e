"""Solves and factorisations, with the rules of `numpy.linalg` and of `scipy.linalg`."""
