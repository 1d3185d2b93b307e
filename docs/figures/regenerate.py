"""Measure the tables and charts of the manual on this machine, and write them into its pages.

    python docs/figures/regenerate.py [SECTION]...

All sections take about an hour on two cores. Naming some leaves the others as they are, and their
rows in the README too. Each command's JSON is kept in build/figures. The sections `trained`,
`modules`, `long` and `adapters` download models.
"""

import re
import sys
from pathlib import Path

import processor
from blocks import SECTIONS
from matplotlib.figure import Figure
from section import ROOT, Row, Section, markdown

LEVEL = 1.15  # The chart shows a ratio within this factor of 1 as a draw.


def block(page: Path, name: str) -> re.Match[str]:
    pattern = rf"(?<=<!-- figures: {name} -->\n).*?(?=<!-- end -->)"
    return re.search(pattern, page.read_text(), re.S) or sys.exit(f"{page} has no block {name}")


def write(page: Path, name: str, text: str) -> None:
    old = block(page, name)
    page.write_text(f"{old.string[: old.start()]}{text}\n{old.string[old.end() :]}")


def update_headlines(measured: list[Row]) -> None:
    """Replace these rows of the README's table, and draw all of its rows."""
    lines = block(ROOT / "README.md", "headline")[0].splitlines()
    titles, _, *cells = (line.strip("| ").split(" | ") for line in lines)
    old = [dict(zip(titles, each, strict=True)) for each in cells]
    rows = list({row["Work"]: row for row in old + measured}.values())
    write(ROOT / "README.md", "headline", markdown(rows))
    draw(rows)


def draw(rows: list[Row]) -> None:
    figure = Figure(figsize=(8, 0.6 + 0.42 * len(rows)), dpi=110, layout="constrained")
    axes = figure.add_subplot()
    speeds = [float(row["Speed"].removesuffix("x")) for row in rows]
    colours = ["C0" if x > LEVEL else "C3" if x < 1 / LEVEL else "C7" for x in speeds]
    labels = [f"{row['Work']}\nover {row['Over']}" for row in rows]
    bars = axes.barh(labels, [speed - 1 for speed in speeds], left=1, color=colours)
    axes.bar_label(bars, [row["Speed"] for row in rows], padding=3, fontsize="small")
    axes.set_xscale("log")
    axes.set_xticks([1, 2, 4, 8], ["level", "2x", "4x", "8x"])
    axes.set_xlim(min(speeds) / 1.4, max(speeds) * 1.4)
    axes.minorticks_off()
    axes.tick_params(labelsize="small")
    axes.axvline(1, color="black", linewidth=1)
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(ROOT / "docs" / "images" / "speed.png")


def main(wanted: list[str]) -> None:
    if unknown := set(wanted) - SECTIONS.keys():
        sys.exit(f"unknown sections: {', '.join(sorted(unknown))}")
    for name in wanted or SECTIONS:
        if name == "bfloat16" and not processor.has_bfloat16():
            print("This CPU has no bfloat16 instructions, so their table stays as it is.")
            continue
        SECTIONS[name](section := Section(name))
        write(ROOT / "docs" / "performance.md", name, "\n\n".join(section.paragraphs))
        if section.headlines:
            update_headlines(section.headlines)


if __name__ == "__main__":
    main(sys.argv[1:])
