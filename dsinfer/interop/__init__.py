"""pgmpy, dimod and scikit-learn."""
