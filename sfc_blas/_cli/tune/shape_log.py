"""Reads the products in a verbose log. The program's own output may lie between them."""

import re
from functools import lru_cache

from .rows import MOST_SHAPES, SIZES, Listing, Row, at_line, parse_row

MARK = "sfc_blas: m="
# This stops before the plan and the time, so that all repeats of a product have the same text.
_PRODUCT = re.compile(MARK + r"\S*+(?:[ \t]++(?!kernel=)\w++=\S++)*+")


def read_log(text: str, first_line: int, listing: Listing) -> None:
    """Add the products in some whole lines of a log."""
    line, position = first_line, 0
    seen = set()
    for match in _PRODUCT.finditer(text):
        if match[0] not in seen:
            seen.add(match[0])
            line += text.count("\n", position, match.start())
            position = match.start()
            with at_line(line):
                if row := _logged_row(match[0]):
                    listing.add(row, line)


@lru_cache(MOST_SHAPES)
def _logged_row(product: str) -> Row | None:
    """A packed operand is tuned as a plain one, and a column-major result as its transpose."""
    fields = dict(word.partition("=")[::2] for word in product.split())
    if not fields.keys() >= {*SIZES, "a", "b", "c"}:
        raise ValueError("this line of the log is cut short")
    if "0" in (fields[name] for name in SIZES) or fields["b"].startswith("qint"):  # never tuned
        return None
    m, n, a, b = (fields[name] for name in "mnab")
    layout = fields.get("layout", "").replace("P", "N")
    if fields.get("order") == "F":
        m, n, a, b, layout = n, m, b, a, layout[::-1].translate(str.maketrans("NT", "TN"))
    dtype = f"{a}@{b}:{fields['c']}"
    return parse_row(fields | {"m": m, "n": n, "layout": layout, "dtype": dtype})
