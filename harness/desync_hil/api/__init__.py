"""What a test holds: the rack, its nodes and its air. They check arguments, and use the runner."""
