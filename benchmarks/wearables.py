"""Write docs/accuracy.md's table of wearables: python benchmarks/wearables.py FOLDER [--hindsight]

FOLDER has the wearable recordings (see corpus.py) and their own scorer, `score.py`, which is run.
"""

import argparse
import json
import re
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np

PAGE = Path(__file__).parents[1] / "docs/accuracy.md"
FAMILIES = {
    "holter": "Holter ECG, mostly with arrhythmia",
    "run_ecg": "Chest ECG, running",
    "run_pulse": "Wrist pulse, running",
    "foot": "Foot IMU, with a U-turn",
    "back": "Lower back IMU, the same",
    "phone": "Phone, walking",
    "stairs": "Hip exoskeleton, ramps and stairs",
    "belt": "Breathing belt, at rest",
    "belt_moving": "Breathing belt, moving",
    "daily": "Lower back IMU, short bouts in chores",
    "video": "Exercise videos, pose landmarks",
    "gym": "Barbell sets, wrist IMU",
    "workout": "Whole gym sets, watch",
    "watch": "Long walks, watch",
    "idle": "Driving and desk work: false cycles an hour",
}
FORMATS = {"error": ".3f", "miscount": ".1%", "false": ".1f", "off": ".0%"}


def scored(folder: Path, flags: list[str]) -> dict[str, dict[str, list[dict[str, float]]]]:
    """Return each recording's figures, by family and fold."""
    command = [sys.executable, "-B", str(folder / "score.py"), "--each", *flags]
    head, *lines = subprocess.run(command, capture_output=True, text=True).stdout.splitlines()
    print(*(line for line in lines if not line.startswith(" ")), sep="\n")
    figures: dict[str, dict[str, list[dict[str, float]]]] = defaultdict(lambda: defaultdict(list))
    for entry, line in zip(json.loads((folder / "manifest.json").read_text()), lines, strict=False):
        cells = {name: line[34 + 9 * i : 43 + 9 * i] for i, name in enumerate(head.split())}
        own = {name: float(cell) for name, cell in cells.items() if cell.strip()}
        figures[entry["family"]][entry["fold"]].append(own)
    return figures


def both(folds: dict[str, list[dict[str, float]]], *names: str) -> str:
    """Return the first of these figures that there is: for all recordings, and for `check`."""
    every = folds["tune"] + folds["check"]
    name = next((name for name in names if name in every[0]), None)
    if name is None:
        return ""
    means = [np.mean([r[name] for r in each]) for each in (every, folds["check"]) if each]
    return ", ".join(format(mean, FORMATS[name]) for mean in means)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--hindsight", action="store_true")
    parser.add_argument("--quick", action="store_true", help="one run a recording, not three")
    options = parser.parse_args()
    flags = [f"--{flag}" for flag in ("hindsight", "quick") if getattr(options, flag)]
    figures = scored(options.folder, flags)
    rows = [["Signal", "Recordings", "Error", "Miscount", "Sets off by over one"], ["---"] * 5]
    for family, name in FAMILIES.items():
        folds = figures[family]
        sizes = f"{len(folds['tune']) + len(folds['check'])}, {len(folds['check'])}"
        cells = both(folds, "error"), both(folds, "miscount", "false"), both(folds, "off")
        rows.append([name, sizes, *cells])
    mark = "<!-- hindsight -->" if options.hindsight else "<!-- live -->"
    table = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    PAGE.write_text(re.sub(rf"{mark}\n(\|.*\n)*", f"{mark}\n{table}", PAGE.read_text()))


if __name__ == "__main__":
    main()
