"""Standard approximate inference, for comparison."""
