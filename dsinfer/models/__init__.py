"""What is minimised: arrays and their validation."""
