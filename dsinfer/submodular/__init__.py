"""Set functions, their modular bounds, the splits, minimisers and maximisers."""
