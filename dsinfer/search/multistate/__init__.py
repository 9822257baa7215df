"""Search over factor models with any number of states."""
