"""Exact solvers: variable elimination and the mixed-integer program."""
