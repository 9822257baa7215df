"""Exact solvers: elimination, branch and bound, the layered cut and the integer program."""
