"""Write the list in docs/reference/checks.md: the checks in order, and what each one cites.

The two columns that describe a check are kept as they stand.
"""

import re
import sys
from typing import Any

from campaign import ROOT, run_suite
from desync_hil.cli.output import guarded

REFERENCE = ROOT / "docs" / "reference"
PAGE = REFERENCE / "checks.md"
_HEAD = "| Check | What the rack does | What must hold | Requirements |\n|---|---|---|---|\n"


def requirements() -> list[str]:
    """Their numbers, in the order of the protocol's pages."""
    pages = (REFERENCE / name for name in ("protocol.md", "optional-parts.md"))
    return [n for page in pages for n in re.findall(r"\*\*([A-Z]\d+)\*\*", page.read_text("utf-8"))]


def cited(check: dict[str, Any]) -> set[str]:
    return {number for each in check["measurements"] for number in each["requirements"]}


def table(summary: dict[str, Any]) -> str:
    described = dict(re.findall(r"(?m)^\| `(.+?)` \| (.+ \| .+) \|.*\|$", PAGE.read_text("utf-8")))
    rows = []
    for check in summary["checks"]:
        numbers = " ".join(number for number in requirements() if number in cited(check))
        rows.append(
            f"| `{check['name']}` | {described.get(check['name'], '? | ?')} | {numbers} |\n"
        )
    return _HEAD + "".join(rows)


def main() -> int:
    summary = run_suite("-k=test_check", "--testbed-require=all", "--testbed-seed=1")
    before, _, rest = PAGE.read_text("utf-8").partition(_HEAD)
    PAGE.write_text(before + table(summary) + re.sub(r"\A(\|.*\n)*", "", rest), "utf-8")
    return 0


if __name__ == "__main__":
    sys.exit(guarded(main))
