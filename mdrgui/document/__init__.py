"""What the user is working on. No Qt. Internal."""
