"""The shipped suite: `pytest --pyargs desync_hil.acceptance --testbed NAME`."""
