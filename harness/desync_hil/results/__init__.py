"""What a run leaves behind. The journal is the record; every other output derives from it."""
