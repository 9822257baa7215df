"""Exact ways to make a model smaller, and the structure found in its penalties."""
