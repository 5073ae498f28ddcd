"""What the repairs of values remember of a whole stream."""

from rope_engine.conditioning import tones
from rope_engine.jit import Record


class Values(Record):
    """The counts of repairs, and what those share across channels."""

    zero_frames: int
    level_steps: int
    angle_wraps: int
    quaternion_flips: int
    hum: int
    stray_frames: int
    straying: int  # frames in a row so far
    strayed: float  # when they began
    leading: int  # samples before the first that was not all zeros; then -1
    search: tones.Search
