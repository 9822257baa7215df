"""What makes descent win."""
