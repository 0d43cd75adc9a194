"""TinyOS framing and our messages: bytes in, values out, no I/O. See docs/reference/protocol.md."""
