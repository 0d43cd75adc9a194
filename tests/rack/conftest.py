from faulty_rack import lab, make_lab  # noqa: F401
