"""Two real people through two sockets, and a third socket that says how they move together."""

import json
import math

import numpy as np
import pytest

from tests.service.signals import distance
from tests.service.test_watch import feed_together, report_at

LATE = 37  # samples: the second person joins mid-cycle


def watch_pair(service, corpus, name):
    """Return the pair's lag and locking over the last 22 seconds."""
    pairs = json.loads((corpus / "manifest.json").read_text())["pairs"]
    (pair,) = (pair for pair in pairs if pair["name"] == name)
    loop = json.loads((corpus / "pairs/baseline.json").read_text())
    frame = {"points": loop["frame_points"]}
    baseline = service.create("baselines", positions=loop["positions"], frame=frame)["id"]
    ids, recordings = [], []
    for member, late in zip(pair["members"], (0, LATE), strict=True):
        frame = {"points": member["frame_points"]}
        ids.append(service.session(pair["tau_max"], baseline_id=baseline, frame=frame))
        table = np.genfromtxt(corpus / member["file"], delimiter=",", skip_header=1)[late:]
        recordings.append((table[:, 0], table[:, 1:]))
    group = service.create("groups", members=ids, clock="shared", window=22.0, silence=30.0)["id"]
    with (
        service.socket(f"/v1/groups/{group}/watch") as watcher,
        service.stream(ids[0]) as a,
        service.stream(ids[1]) as b,
    ):
        feed_together([a, b], recordings, size=20)
        report = report_at(watcher, recordings[1][0][-1])
    verdicts = {service.view(id)["alignment"]["verdict"] for id in ids}
    assert report["lags_meaningful"] == (verdicts == {"aligned"})
    return report["pairs"]["lag"][0][1], report["pairs"]["plv"][0][1]


@pytest.mark.parametrize(
    ("name", "expected"),
    [("antiphase_1", math.pi), ("antiphase_2", math.pi), ("inphase_1", 0), ("inphase_2", 0)],
)
def test_in_phase_is_told_from_anti_phase(service, shared, name, expected):
    lag, locking = watch_pair(service, shared / "rhythms", name)
    assert distance(lag, expected) < 0.45
    assert locking > 0.8


def test_with_eyes_closed_the_locking_is_low(service, shared):
    _, locking = watch_pair(service, shared / "rhythms", "eyesclosed_2")
    assert locking < 0.5
