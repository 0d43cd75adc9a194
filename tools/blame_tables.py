"""Write the two tables of docs/background/blame.md, from the rules in blame/table.py."""

import re
import sys

from campaign import ROOT
from desync_hil.blame.signs import Trust
from desync_hil.blame.table import LIMITS, RULINGS, Limit
from desync_hil.cli.output import guarded

PAGE = ROOT / "docs" / "background" / "blame.md"


def _cell(limits: tuple[Limit, ...]) -> str:
    texts = []
    for limit in limits:
        boards = f" on {limit.boards} boards" if limit.boards else ""
        texts.append(f"{limit.times}{boards}: {limit.then.value}")
    return "; ".join(texts) or "try again"


def _table(head: list[str], rows: list[list[str]]) -> str:
    lines = [f"| {' | '.join(row)} |\n" for row in (head, *rows)]
    return "".join([lines[0], "|" + "---|" * len(head) + "\n", *lines[1:]])


def tables() -> list[str]:
    signs = [
        [sign.value, *(_cell(limits.on(trust)) for trust in Trust)]
        for sign, limits in LIMITS.items()
    ]
    rulings = [
        [each.when, "failure" if each.blame.convicts else "error", f"`{each.blame}`"]
        for each in RULINGS
    ]
    return [
        _table(["Sign", *(trust.value for trust in Trust)], signs),
        _table(["Evidence", "The test ends in", "`blame` in the results"], rulings),
    ]


def main() -> int:
    page = PAGE.read_text("utf-8")
    for table in tables():
        first_column = re.escape(table[: table.index(" | ")])
        page = re.sub(rf"(?m)^{first_column} \|.*\n(\|.*\n)*", lambda _, new=table: new, page)
    PAGE.write_text(page, "utf-8")
    return 0


if __name__ == "__main__":
    sys.exit(guarded(main))
