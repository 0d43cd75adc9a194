from typing import Any
CHECKS: dict[str, Any] = {}
Context: Any = None
