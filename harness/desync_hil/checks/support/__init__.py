"""What the checks are built from. Nothing in here is a check of its own."""
