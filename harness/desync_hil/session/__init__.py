"""A pytest run against a rack. Nothing here loads without --testbed."""
