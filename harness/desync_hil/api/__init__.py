"""What a test holds: the rack, its nodes and its air. These check arguments, and call runner/."""
