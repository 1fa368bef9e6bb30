"""Rewrite the table in solvers.md that shows which solver accepts which problem: python docs/fit_matrix.py"""

import re
from pathlib import Path

from optrun.runner.commands.listing import fit_matrix
from optrun.runner.config.hydra_bridge import Composer
from optrun.runner.console import Console

PAGE = Path(__file__).with_name("solvers.md")


def updated_page() -> str:
    """Return the text of solvers.md, with a freshly computed table between the two comments that mark its place."""
    matrix = fit_matrix(Composer(), Console(silent=True))
    problems = list(next(iter(matrix.values())))
    rows = [["", *(name.replace("_", " ") for name in problems)], ["---", *[":-:"] * len(problems)]]
    rows += [[f"`{name}`", *("✓" if fits else "" for fits in row.values())] for name, row in matrix.items()]
    table = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    return re.sub(
        r"(?s)(<!-- fit matrix -->\n).*(<!-- end -->)",
        lambda match: match[1] + table + match[2],
        PAGE.read_text("utf-8"),
    )


if __name__ == "__main__":
    PAGE.write_text(updated_page(), "utf-8")
