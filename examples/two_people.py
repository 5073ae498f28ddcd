"""Two people face each other and trace the same loop: first in step, then half a cycle apart.

Start `rope serve` first. The service gets only positions, and reports the lag between the two.
"""

from contextlib import closing

import numpy as np

from rope_client import Client
from rope_engine import Frame
from rope_engine.simulate import movement

RATE, PERIOD, SECONDS = 100, 1.25, 40
FACING = Frame([[-1, 0, 0], [0, -1, 0], [0, 0, 1]])  # turned half round the vertical

t = np.arange(SECONDS * RATE) / RATE
phase = 2 * np.pi * t / PERIOD
true_lag = np.interp(t, [18, 28], [0, np.pi])
leader = movement(rate=RATE, phase=phase, seed=1).x
# The follower moves half as large again, and stands two metres away.
follower = 1.5 * movement(rate=RATE, phase=phase - true_lag, seed=2).x @ FACING.axes + [2, 0, 0]

with Client() as client:
    # The leader shows the movement, and the learned loop becomes the baseline for both.
    first = client.create_session(tau_max=2.0, name="leader").id
    with client.stream(first) as stream:
        stream.send(t[: 6 * RATE], leader[: 6 * RATE])
    baseline = client.capture_baseline(first, zero="peak").id
    client.update_session(first, baseline_id=baseline)
    second = client.create_session(2.0, name="follower", baseline_id=baseline, frame=FACING).id
    group = client.create_group([first, second], clock="shared", window=6, silence=30).id

    print("time  true lag  mean lag  locking  (the last two over 6 s)")
    with (
        client.stream(first) as one,
        client.stream(second) as other,
        closing(client.watch_group(group, rate=20)) as reports,
    ):
        for start in range(6 * RATE, len(t), 2 * RATE):
            block = slice(start, start + 2 * RATE)
            one.send(t[block], leader[block])
            other.send(t[block], follower[block])
            # This runs faster than real time, so wait for the report to catch up.
            report = next(each for each in reports if (each.t or 0) > t[block][-1] - 0.5)
            figures = ", ".join(member.status for member in report.members)
            if report.lags_meaningful and report.pairs and report.pairs.plv[0][1] is not None:
                figures = f"{report.pairs.lag[0][1]:+8.2f}  {report.pairs.plv[0][1]:7.2f}"
            print(f"{t[block][-1]:4.0f}  {true_lag[block][-1]:+8.2f}  {figures}")
