"""Refuse a log that mixes codes with its samples, as an MRI scanner's pulse log does."""

import re

import numpy as np

from rope_engine.recording.table import refusal

LONG_LINE = 50  # numbers
SAMPLES_BELOW = 4096  # such logs hold 12-bit samples
CODES_FROM = 5000
END_CODE = 5003  # Siemens'; its ECG logs also raise some channels' samples above the codes
MOSTLY = 0.8  # share of the numbers that are samples, at least

_NUMBER = re.compile(r"(?<![\w.])-?\d{1,9}(?:\.\d+)?(?![\w.])")


def check_for_codes(head: list[str]) -> None:
    """A signal that reached the codes' values would also pass through those just below them."""
    longest = max(head, key=len, default="")
    if sum(len(line) > len(longest) / 2 for line in head) > 1:
        return
    values = np.array(_NUMBER.findall(longest), float)
    codes, samples = values >= CODES_FROM, (values >= 0) & (values < SAMPLES_BELOW)
    coded = codes.any() and (codes | samples).all() and not (values % 1).any()
    coded = coded and (samples.mean() > MOSTLY or values[-1] == END_CODE)
    ragged = len(values) > len(head)  # else it is a table's header, such as wavelengths
    if coded and ragged and len(values) > LONG_LINE:
        place = int(codes.argmax())
        raise refusal(
            f"line {head.index(longest) + 1} mixes samples with codes (value {place + 1:,} is "
            f"{values[place]:.0f}), as a scanner's physiology log does, and nothing tells where "
            "its header ends; convert it to BIDS, or save only the samples"
        )
