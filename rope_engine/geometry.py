"""Reference frames and baselines: what tethered mode compares a movement with."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rope_engine.arrays import as_finite, as_number
from rope_engine.errors import InputError
from rope_engine.limits import (
    MAX_BASELINE_POINTS,
    MAX_CHANNELS,
    MAX_PERIOD,
    MIN_BASELINE_POINTS,
    MIN_PERIOD,
)

ORTHONORMAL_TOLERANCE = 0.02  # lets through axes that were typed with two decimals
MIN_SINE = 1e-6  # of the angle between markers; below it they lie on a line


class Frame:
    """A body's own axes, one to a row, written in the coordinates of its signal."""

    def __init__(self, axes: ArrayLike) -> None:
        self.axes = as_finite(axes, "axes")
        shape = self.axes.shape
        if len(shape) != 2 or shape[0] != shape[1] or not 1 <= shape[0] <= MAX_CHANNELS:
            raise InputError(
                f"axes must be a square matrix of 1 to {MAX_CHANNELS} rows, not of shape {shape}.",
                field="axes",
            )
        if np.abs(self.axes @ self.axes.T - np.eye(shape[0])).max() > ORTHONORMAL_TOLERANCE:
            raise InputError(
                "axes must be orthonormal: rows of length 1, at right angles to each other.",
                field="axes",
            )

    @classmethod
    def from_points(cls, a: ArrayLike, b: ArrayLike, c: ArrayLike) -> "Frame":
        """Make a frame from three body markers in 3-D, given in the same order for everyone.

        The first axis runs from `b` to `c` (across the chest), the second from `a` (the belly)
        to that line, and the third is normal to both.
        """
        points = [as_finite(point, "points") for point in (a, b, c)]
        if any(point.shape != (3,) for point in points):
            raise InputError("points must be three markers of three coordinates.", field="points")
        across, up = points[2] - points[1], points[1] - points[0]
        normal = np.cross(across, up)
        if np.linalg.norm(normal) <= MIN_SINE * np.linalg.norm(across) * np.linalg.norm(up):
            raise InputError("points must not coincide or lie on one line.", field="points")
        axes = np.array([across, np.cross(normal, across), normal])
        return cls(axes / np.linalg.norm(axes, axis=1, keepdims=True))

    @property
    def channels(self) -> int:
        return len(self.axes)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Frame) and np.array_equal(self.axes, other.axes)

    def __repr__(self) -> str:
        return f"Frame({self.axes.tolist()})"


class Baseline:
    """One loop of a movement, evenly spaced in time. Its first row is phase zero.

    `period` is how long the loop took, in seconds, if that is known.
    """

    def __init__(
        self, positions: ArrayLike, frame: Frame | None = None, period: float | None = None
    ) -> None:
        loop = as_finite(positions, "positions")
        if loop.ndim == 1:
            loop = loop[:, None]
        if (
            loop.ndim != 2
            or not MIN_BASELINE_POINTS <= len(loop) <= MAX_BASELINE_POINTS
            or not 1 <= loop.shape[1] <= MAX_CHANNELS
        ):
            raise InputError(
                f"positions must have {MIN_BASELINE_POINTS} to {MAX_BASELINE_POINTS} rows of 1 to "
                f"{MAX_CHANNELS} channels, not shape {loop.shape}.",
                field="positions",
            )
        if not np.ptp(loop, axis=0).any():
            raise InputError("positions must move, but every row is the same.", field="positions")
        check_frame(frame, loop.shape[1], "the baseline")
        if period is not None:
            period = as_number(period, "period", MIN_PERIOD, MAX_PERIOD, "seconds")
        self.positions = loop
        self.frame = frame
        self.period = period

    @property
    def channels(self) -> int:
        return int(self.positions.shape[1])

    def seen_in(self, frame: Frame | None) -> NDArray[np.float64]:
        """Return the centred loop as a body with `frame` would draw it. No frame is no turn."""
        loop: NDArray[np.float64] = self.positions - self.positions.mean(axis=0)
        if self.frame is not None:
            loop = loop @ self.frame.axes.T
        return loop if frame is None else loop @ frame.axes

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Baseline)
            and np.array_equal(self.positions, other.positions)
            and (self.frame, self.period) == (other.frame, other.period)
        )

    def __repr__(self) -> str:
        return f"<Baseline of {len(self.positions)} points, {self.channels} channels>"


def check_frame(frame: Frame | None, channels: int | None, owner: str) -> None:
    """Refuse anything but no frame, or a Frame that suits the `channels` of `owner`."""
    if frame is None:
        return
    if not isinstance(frame, Frame):
        raise InputError("frame must be a Frame, such as Frame(axes).", field="frame")
    if channels not in (None, frame.channels):
        raise InputError(
            f"frame has {frame.channels} axes, but {owner} has {channels} channels.",
            field="frame",
            code="wrong_channels",
        )
