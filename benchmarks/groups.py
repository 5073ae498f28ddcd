"""What the largest group costs: python benchmarks/groups.py"""

import time

import numpy as np

from rope_engine.groups import Group
from rope_engine.groups.group import MAX_MEMBERS

PACKET = np.arange(-19, 1) / 100  # 200 ms at 100 Hz
PACKETS = 400


def main() -> None:
    rng = np.random.default_rng(0)
    group = Group(map(str, range(MAX_MEMBERS)))
    spent: dict[str, list[float]] = {"feed every member": [], "report": [], "report with pairs": []}
    for now in np.arange(PACKETS) * 0.2:
        t = now + PACKET
        phase = 2 * np.pi * (t % 1)
        arrivals = (now + rng.exponential(0.05, MAX_MEMBERS)).tolist()
        marks = [time.process_time()]
        for member, arrival in zip(group.members, arrivals, strict=True):
            group.feed(member, t, phase, period=1.0, arrival=arrival)
        for pairs in False, True:
            marks.append(time.process_time())
            group.report(now + 0.2, pairs=pairs)
        for costs, cost in zip(spent.values(), np.diff([*marks, time.process_time()]), strict=True):
            costs.append(cost)
    print(f"{MAX_MEMBERS} members on separate clocks, 20 samples a packet")
    for name, costs in spent.items():
        print(f"{name:18} {1e3 * np.mean(costs):5.1f} ms of CPU")


if __name__ == "__main__":
    main()
