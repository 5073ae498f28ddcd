"""Tick at each heel strike of a simulated walker, in real time. Start `rope serve` first."""

import time

import numpy as np

from rope_client import Client
from rope_engine.simulate import movement

RATE, PACKET = 100, 20  # a packet every 200 ms
t, x, phase = movement(duration=9, rate=RATE, period=1.0, variability=0.02)
t += time.time()
strikes = np.interp(2 + 2 * np.pi * np.arange(9), np.unwrap(phase), t)
unmarked = list(strikes[:3])  # as a foot switch would report them


def tick(cue):
    late = min(time.time() - strikes, key=abs)
    print(f"\atick for stride {cue.cycle}, {1000 * late:+.0f} ms from the strike", flush=True)


with Client() as client:
    session = client.create_session(tau_max=2.0, cues=[0.0])
    with client.stream(session.id, on_cue=tick, clock=time.time) as stream:
        for start in range(0, len(t), PACKET):
            stamps = t[start : start + PACKET]
            time.sleep(max(0, stamps[-1] - time.time()))
            stream.send(stamps, x[start : start + PACKET])
            if unmarked and unmarked[0] <= stamps[-1]:
                stream.mark(unmarked.pop(0))
