"""Running other programs so that none outlives the harness."""
