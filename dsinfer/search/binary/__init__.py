"""Search over binary energies."""
