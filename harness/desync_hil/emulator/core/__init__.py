"""The C library that runs the boards, and the script that builds it."""
