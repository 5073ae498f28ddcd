"""Repairing one sample's values: first the jumps, of any kind, and then hum."""

import math

from rope_engine.conditioning import angles, flicker, hum, levels, quaternions, strays, tones, zeros
from rope_engine.conditioning.channel import Channel, observe, spread, steps
from rope_engine.conditioning.hum import Hum, Tone
from rope_engine.conditioning.state import Values
from rope_engine.conditioning.tones import Search
from rope_engine.jit import Floats, Grid, Rows, kernel


@kernel
def repair(
    v: Values,
    channels: Rows[Channel],
    hums: Rows[Hum],
    held: Grid[Tone],
    time: float,
    row: Floats,
    tau: float,
) -> bool:
    """Repair `row` in place. Return True if every value in it was an unseen one."""
    unusual, sudden = v.leading >= 0, 0
    for j in range(len(row)):
        c = channels[j]
        unusual |= (abs(row[j] * c.sign - c.last) > c.reach) | (c.unsettled > 0)
        sudden += abs(row[j] * c.sign - c.last) > strays.JUMP * c.speed
    suspect = v.straying > 0 or (len(row) >= strays.MIN_CHANNELS and 3 * sudden > len(row))
    if (unusual or suspect) and _repair_jumps(v, channels, time, row, tau, suspect):
        return True
    search, filtered = v.search, False
    searched = -1 if search.resting else search.channel
    search.resting -= search.resting > 0
    for j in range(len(row)):
        if math.isnan(row[j]):
            continue
        c, h = channels[j], hums[j]
        value, elapsed = row[j] * c.sign, time - c.time
        observe(c, time, value, tau)
        row[j] = value + c.offset
        if h.tones:
            row[j] = hum.cancel(h, held[j], row[j], steps(c, elapsed), spread(c))
            filtered = True
            if h.unreviewed >= hum.REVIEW:
                hum.review(h, held[j], c.step, _own_range(c, h, held[j]), tones.slowest(tau))
        if j == searched and c.step and tones.collect(search, row[j], steps(c, elapsed), c.step):
            _look_for_tone(search, channels, hums, held, tau)
        row[j] = flicker.steady(c, row[j], hum.amplitude(h, held[j]) if h.tones else 0.0)
    if searched >= 0 and _silent(channels[searched], time):
        search.sightings = 0
        tones.move_on(search, len(row), False)
    v.hum += filtered
    return False


@kernel
def _repair_jumps(
    v: Values, channels: Rows[Channel], time: float, row: Floats, tau: float, suspect: bool
) -> bool:
    if zeros.blank_frame(channels, row, v.leading > 0):
        v.zero_frames += 1
        return True
    missing = present = 0
    for j in range(len(row)):
        c = channels[j]
        value = row[j] * c.sign
        flipped = value * c.last < 0 and abs(value - c.last) > c.reach and len(row) >= 4
        if flipped and quaternions.unflip(channels, time, row, j, tau):
            v.quaternion_flips += 1
    if suspect and strays.blank_stray(v, channels, time, row, tau):
        return False
    for j in range(len(row)):
        c = channels[j]
        value = row[j] * c.sign
        present += not math.isnan(value)
        if not c.values:
            v.leading = -1 if abs(value) > 0 else v.leading
        elif abs(value - c.last) > c.reach or (c.unsettled and not math.isnan(value)):
            wrapped = -1 if c.unsettled else angles.unwrap(c, time, value, tau)
            if wrapped >= 0:
                v.angle_wraps += wrapped
            elif value == 0 and zeros.unseen(c):
                row[j] = math.nan
                missing += 1
            elif c.unsettled or (value and c.last):
                v.level_steps += levels.absorb(c, time, value, tau)
    v.leading += v.leading >= 0 and present > 0
    v.zero_frames += missing > 0
    return missing > 0 and missing == present


@kernel
def _look_for_tone(
    search: Search, channels: Rows[Channel], hums: Rows[Hum], held: Grid[Tone], tau: float
) -> None:
    j = search.channel
    c = channels[j]
    size = _own_range(c, hums[j], held[j])
    found = size > 0 and tones.examine(search, c.step, size, c.time - c.began > tau, tau)
    if found:  # what one channel picks up, its neighbours mostly do too
        for k in range(len(channels)):
            if abs(channels[k].step - c.step) < 0.25 * c.step:
                hum.add(hums[k], held[k], search.pace, math.tau / (search.size * search.stride))
    tones.move_on(search, len(channels), found)


@kernel
def _own_range(c: Channel, h: Hum, held: Rows[Tone]) -> float:
    """Return the channel's range without its tones."""
    return max(spread(c) - 2 * hum.amplitude(h, held), 0.1 * spread(c))


@kernel
def _silent(c: Channel, time: float) -> bool:
    return bool(time - c.time > tones.MAX_SKIPPED * c.step)
