"""Reading a folder of labelled recordings, and measuring a phase against its labels.

The folder's manifest.json lists `recordings`, each with a CSV `file` (time, then channels), its
`family`, `rate`, `tau_max`, the rhythm's `onset` and `score_from` in seconds, and `marks`: the rows
at which cycles begin.

The folder of wearable recordings has a manifest.json that lists each `file`, its `family`, `fold`,
`rate` and the estimator's `settings`. A file is an .npz with `x` and, if it is labelled, `marks`.
"""

import json
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from rope_engine.jit import Floats

GUESS = np.pi / 2  # the mean error of a random phase, charged where there is none
LONG_CYCLE = 1.8  # usual cycles; a longer one is a pause or a missed mark, and is not scored


@dataclass(frozen=True)
class Labelled:
    name: str
    family: str
    tau_max: float
    onset: float
    score_from: float
    marks: Floats  # seconds
    t: Floats
    x: Floats
    keywords: dict[str, Any] = field(default_factory=dict)  # for the estimator, beside tau_max

    @property
    def period(self) -> float:
        return float(np.median(np.diff(self.marks)))

    def misses(self, phase: Floats) -> Floats:
        """Each sample's absolute error about the best constant offset; NaN where unlabelled."""
        cycle = np.clip(np.searchsorted(self.marks, self.t, "right") - 1, 0, len(self.marks) - 2)
        length = np.diff(self.marks)[cycle]
        part = (self.t - self.marks[cycle]) / length
        scored = (part >= 0) & (part <= 1) & (self.t >= self.score_from)
        scored &= length <= LONG_CYCLE * self.period
        arrows = np.exp(1j * (phase - 2 * np.pi * part))
        misses = np.abs(np.angle(arrows * np.nansum(arrows[scored]).conjugate()))
        return np.where(scored, np.nan_to_num(misses, nan=GUESS), np.nan)

    def error(self, phase: Floats) -> float:
        return float(np.nanmean(self.misses(phase)))

    def backwards(self) -> "Labelled":
        """The recording played in reverse: a new signal with the same labels."""
        end = self.t[-1]
        marks = end - self.marks[::-1]
        onset = marks[0] if self.onset else 0.0
        start = onset + self.score_from - self.onset
        t, x = end - self.t[::-1], self.x[::-1]
        return replace(self, onset=onset, score_from=start, marks=marks, t=t, x=x)


def load(folder: Path) -> list[Labelled]:
    recordings = []
    for entry in json.loads((folder / "manifest.json").read_text())["recordings"]:
        table = np.genfromtxt(folder / entry["file"], delimiter=",", skip_header=1)
        settings = [entry[key] for key in ("file", "family", "tau_max", "onset", "score_from")]
        marks = np.array(entry["marks"]) / entry["rate"]
        recordings.append(Labelled(*settings, marks, table[:, 0], table[:, 1:]))
    return recordings


def load_wild(folder: Path, fold: str) -> list[Labelled]:
    """Return the fold's labelled recordings, which are scored from their fifth cycle."""
    recordings = []
    for entry in json.loads((folder / "manifest.json").read_text()):
        if entry["fold"] != fold or "marks" not in (arrays := np.load(folder / entry["file"])):
            continue
        x, marks = arrays["x"].astype(float), arrays["marks"] / entry["rate"]
        keywords, start = dict(entry["settings"]), marks[0] + 4 * np.median(np.diff(marks))
        names = entry["file"], entry["family"], keywords.pop("tau_max")
        t = np.arange(len(x)) / entry["rate"]
        recordings.append(Labelled(*names, marks[0], start, marks, t, x, keywords))
    return recordings


def print_table(header: list[str], rows: list[list[str]]) -> None:
    for row in [header, ["---"] * len(header), *rows, []]:
        print("| " + " | ".join(row) + " |" if row else "")
