"""pytest's hooks, options, plan and workers. Nothing here loads without --testbed."""
