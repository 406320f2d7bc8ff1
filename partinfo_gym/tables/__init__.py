"""Markets made from a user's table."""
