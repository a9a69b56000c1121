"""What the studies share: options and tables. Runs resume, so a study can be stopped."""

import argparse
from pathlib import Path

import mpo_od


def start(description, preset):
    """The scenario and the output directory that the command line asks for."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--field", help="the true field; by default, the synthetic one")
    parser.add_argument("--days", type=float)
    arguments = parser.parse_args()
    scenario = mpo_od.load_scenario(preset)
    changes = {"truth.field": arguments.field, "arcs.days": arguments.days or scenario.arcs.days}
    return scenario.changed(changes), arguments.out


def print_table(title, columns, rows):
    """A Markdown table; `rows` maps each label to its values."""
    print(f"\n| {title} | {' | '.join(columns)} |\n|{'---|' * (len(columns) + 1)}")
    for label, values in rows.items():
        cells = (f"{value:.3g}" if isinstance(value, float) else str(value) for value in values)
        print(f"| {label} | {' | '.join(cells)} |")


def print_study(title, labels, study, columns):
    """`columns` maps each heading to a key of the study's table."""
    rows = zip(labels, study.rows, strict=True)
    print_table(
        title,
        columns,
        {label: [row.get(key, "") for key in columns.values()] for label, row in rows},
    )


def by_direction(key):
    return {f"{way.capitalize()} (m)": f"{key}.{way}" for way in ("radial", "along", "cross")}
