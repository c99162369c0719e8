"""What is measured in the work, without changing it."""
