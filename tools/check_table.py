"""Write the table in docs/checks.md that leads from each requirement to its measurements."""

import re
import sys
from collections import defaultdict
from typing import Any

from campaign import ROOT, run_suite
from desync_hil.cli.output import guarded

PAGE = ROOT / "docs" / "checks.md"
_HEAD = "| Requirement | Check | Measurements |\n|---|---|---|\n"


def requirements() -> list[str]:
    """Their numbers, in the order of docs/protocol.md."""
    return re.findall(r"\*\*([A-Z]\d+)\*\*", (ROOT / "docs" / "protocol.md").read_text("utf-8"))


def cited(summary: dict[str, Any]) -> dict[str, dict[str, list[str]]]:
    """The names of a run's measurements, by requirement and check."""
    found: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for check in summary["checks"]:
        for each in check["measurements"]:
            name = re.sub(r" \(W .*\)", "", each["name"])  # the same for each setting
            for number in each["requirements"]:
                if name not in found[number][check["name"]]:
                    found[number][check["name"]].append(name)
    return found


def table(summary: dict[str, Any]) -> str:
    by_number = cited(summary)
    return _HEAD + "".join(
        f"| {number} | `{check}` | {'; '.join(names)} |\n"
        for number in requirements()
        for check, names in by_number[number].items()
    )


def main() -> int:
    summary = run_suite("-k=test_check", "--testbed-require=all", "--testbed-seed=1")
    before, _, rest = PAGE.read_text("utf-8").partition(_HEAD)
    PAGE.write_text(before + table(summary) + re.sub(r"\A(\|.*\n)*", "", rest), "utf-8")
    return 0


if __name__ == "__main__":
    sys.exit(guarded(main))
