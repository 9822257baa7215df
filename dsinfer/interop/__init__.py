"""pgmpy and scikit-learn. Nothing here is imported until it is used."""
