from physical_host import host, own_folders, run  # noqa: F401
