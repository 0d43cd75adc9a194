"""Does the work that tests ask of the rack, within the budget, and journals it."""
