"""What recorded trials show: k, the update rule at work, fits, timing and limits. No I/O."""
