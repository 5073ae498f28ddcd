"""Invites, joining a group, and giving its members one baseline."""

import time
from types import SimpleNamespace
from urllib.parse import urlsplit

import ifaddr
import numpy as np
import pytest

from service import addresses
from service.api.access import keys
from service.runtime.groups import membership
from service.settings import Settings
from tests.service.harness import Service, Socket, asgi_client, in_thread

KEY = "ann-0123456789abcdef"
SAMPLE = {"t": 0, "x": [1] * 6}


@pytest.fixture(scope="module")
def owner(tmp_path_factory):
    with in_thread(tmp_path_factory.mktemp("data"), KEY, api_keys=[KEY]) as service:
        yield service


def swing(phase, channels=6):
    return np.cos(phase[:, None] - 1.3 * np.arange(channels)).tolist()


def baseline(service, channels=6):
    loop = swing(np.linspace(0, 2 * np.pi, 32, endpoint=False), channels)
    return service.create("baselines", positions=loop)["id"]


def join(service, group, invite, name="Ann", **body):
    with Service(service.url, invite["token"]) as phone:
        return phone.http.post(f"/v1/groups/{group}/join", json={"name": name, **body})


def members(service, group):
    return service.http.get(f"/v1/groups/{group}").json()["members"]


@pytest.mark.parametrize(
    ("kind", "scope", "allowed"),
    [
        ("session", "feed", {"samples", "sensor-logger", "end", "marks"}),
        ("group", "join", {"join"}),
        ("session", "watch", {"get session"}),
        ("group", "watch", {"get session", "get group"}),
    ],
)
def test_an_invite_allows_its_one_thing_among_all_routes(owner, kind, scope, allowed):
    session, stranger = owner.session(), owner.session()
    group, other_group = (owner.create("groups", members=[id])["id"] for id in (session, stranger))
    ids = {"session": session, "group": group}
    invite = owner.create("invites", scope=scope, **{f"{kind}_id": ids[kind]})
    bodies = {"samples": SAMPLE, "marks": {"t": SAMPLE["t"]}, "join": {"name": "Ann"}}
    reached = set()
    with Service(owner.url, invite["token"]) as holder:
        for path, methods in owner.http.get("/openapi.json").json()["paths"].items():
            if not path.startswith("/v1") or path == "/v1/invites/self":
                continue
            about, last = path.split("/")[2][:-1], path.split("/")[-1]
            for method in methods:
                mine, other = (group, other_group) if about == "group" else (session, stranger)
                ours, theirs = (
                    holder.http.request(method, path.format(id=id), json=bodies.get(last, {}))
                    for id in (mine, other)
                )
                assert theirs.status_code == 403, (method, path)
                if ours.status_code != 403:
                    assert ours.is_success, (method, path, ours.text)
                    reached.add(f"get {about}" if method == "get" else last)
        for path, expected in {
            f"sessions/{session}/stream": scope == "feed",
            f"sessions/{session}/watch": scope == "watch",
            f"groups/{group}/watch": (kind, scope) == ("group", "watch"),
            f"sessions/{stranger}/stream": False,
            "events": False,
        }.items():
            with holder.socket(f"/v1/{path}") as socket:
                assert (socket.ready["type"] == "ready") == expected, path
        with holder.socket("/v1/streams") as socket:
            for id in (session, stranger):
                socket.send({"packets": [{"session": id, "t": 1, "x": SAMPLE["x"]}]})
                reply = socket.receive("replies")["replies"][0]
                assert (reply["type"] == "phase") == (scope == "feed" and id == session)
        details = holder.http.get("/v1/invites/self").json()
    assert reached == allowed
    assert (details["scope"], details["kind"], details["id"]) == (scope, kind, ids[kind])
    link = urlsplit(invite["url"])
    assert invite["token"] in link.fragment
    assert invite["token"] not in link.path + link.query


def test_joining_makes_a_member_that_only_its_phone_feeds(owner):
    group = owner.create("groups")["id"]
    invite = owner.create("invites", group_id=group, tau_max=3, tau_min=0.5)
    ann, bob = (join(owner, group, invite, name).json() for name in (" Ann ", "Bob"))
    assert members(owner, group) == [ann["session_id"], bob["session_id"]]
    view = owner.view(ann["session_id"])
    assert (view["name"], view["tau_max"], view["tau_min"]) == ("Ann", 3, 0.5)
    assert ann["expires_at"] == invite["expires_at"]
    with Socket(f"{ann['stream_url']}?token={ann['token']}") as socket:
        assert socket.ask(SAMPLE)["type"] == "phase"
    with Socket(f"{bob['stream_url']}?token={ann['token']}") as socket:
        assert socket.ready["code"] == "forbidden"
    assert join(owner, group, invite, " ").json()["field"] == "name"


def test_a_phone_comes_back_as_the_same_member(owner):
    group, elsewhere = (owner.create("groups")["id"] for _ in range(2))
    first = join(owner, group, owner.create("invites", group_id=group)).json()
    invite = owner.create("invites", group_id=group)
    again = join(owner, group, invite, "Anna", previous_token=first["token"]).json()
    assert members(owner, group) == [first["session_id"]] == [again["session_id"]]
    assert owner.view(again["session_id"])["name"] == "Anna"

    # A token from anywhere else brings no session in with it.
    foreign = join(owner, elsewhere, owner.create("invites", group_id=elsewhere)).json()
    for token in (foreign["token"], "nonsense"):
        fresh = join(owner, group, invite, previous_token=token).json()
        assert fresh["session_id"] not in (foreign["session_id"], first["session_id"])


def test_next_weeks_invite_brings_back_the_same_member_with_its_settings(owner, monkeypatch):
    group = owner.create("groups")["id"]
    first = join(owner, group, owner.create("invites", group_id=group)).json()
    monkeypatch.setattr(keys, "time", SimpleNamespace(time=lambda: time.time() + 6 * 86_400))
    assert join(owner, group, first).json()["code"] == "token_expired"
    invite = owner.create("invites", group_id=group, tau_max=3, baseline_id=baseline(owner))
    again = join(owner, group, invite, previous_token=first["token"]).json()
    id = first["session_id"]
    assert members(owner, group) == [id]
    assert (owner.view(id)["tau_max"], owner.view(id)["mode"]) == (3, "tethered")
    owner.http.patch(f"/v1/sessions/{id}", json={"tau_max": 5})
    assert join(owner, group, invite, previous_token=again["token"]).is_success
    assert owner.view(id)["tau_max"] == 5


def test_a_removed_member_needs_a_newer_invite_or_to_be_added_again(owner):
    group = owner.create("groups")["id"]
    invite = owner.create("invites", group_id=group)
    first = join(owner, group, invite).json()
    back, id = {"previous_token": first["token"]}, first["session_id"]
    owner.http.patch(f"/v1/groups/{group}", json={"remove": [id]})
    assert join(owner, group, invite, **back).json()["code"] == "removed_from_group"
    assert members(owner, group) == []
    owner.http.patch(f"/v1/groups/{group}", json={"add": [id]})
    assert join(owner, group, invite, **back).json()["session_id"] == id
    owner.http.patch(f"/v1/groups/{group}", json={"remove": [id]})
    join(owner, group, owner.create("invites", group_id=group), **back)
    assert members(owner, group) == [id]


def test_a_full_group_leaves_no_session_behind(owner, monkeypatch):
    monkeypatch.setattr(membership, "MAX_MEMBERS", 1)
    group = owner.create("groups", members=[owner.session()])["id"]
    before = len(owner.http.get("/v1/sessions").json()["items"])
    refused = join(owner, group, owner.create("invites", group_id=group))
    assert refused.json()["code"] == "too_many_members"
    assert len(owner.http.get("/v1/sessions").json()["items"]) == before


def test_an_expired_invite_lets_nobody_in(owner):
    group = owner.create("groups")["id"]
    invite = owner.create("invites", group_id=group, expires_in=0.01)
    time.sleep(0.02)
    assert join(owner, group, invite).json()["code"] == "token_expired"


def test_one_members_loop_becomes_everyones_baseline_and_later_joiners(owner):
    camera = owner.session(channels=2)
    group = owner.create("groups", members=[camera])["id"]
    invited_with = baseline(owner)
    invite = owner.create("invites", group_id=group, baseline_id=invited_with)
    ann, bob = (join(owner, group, invite).json()["session_id"] for _ in range(2))
    assert owner.view(bob)["baseline_id"] == invited_with
    path = f"/v1/groups/{group}/baseline"
    assert owner.http.post(path, json={"session_id": ann}).json()["code"] == "not_tracking"
    assert owner.http.post(path, json={"session_id": owner.session()}).status_code == 422

    t = np.arange(400) / 50
    owner.http.post(f"/v1/sessions/{ann}/samples", json={"t": t.tolist(), "x": swing(6 * t)})
    result = owner.http.post(path, json={"session_id": ann}).json()
    assert (result["tethered"], list(result["skipped"])) == ([ann, bob], [camera])
    late = join(owner, group, invite).json()["session_id"]
    assert {owner.view(id)["baseline_id"] for id in (ann, bob, late)} == {result["baseline_id"]}

    for id in (result["baseline_id"], invited_with):
        owner.http.delete(f"/v1/baselines/{id}")
    assert owner.view(join(owner, group, invite).json()["session_id"])["mode"] == "untethered"


def test_an_invite_that_could_not_be_used_is_refused_at_once(owner):
    session, group = owner.session(), owner.create("groups")["id"]
    for body, field in [
        ({}, "session_id"),
        ({"session_id": session, "scope": "join"}, "scope"),
        ({"group_id": group, "scope": "feed"}, "scope"),
        ({"session_id": session, "tau_max": 2}, "tau_max"),
        ({"group_id": group, "tau_max": 1e12}, "tau_max"),
        ({"group_id": group, "tau_max": 1, "tau_min": 2}, "tau_min"),
        ({"group_id": group, "baseline_id": "bas_none"}, "baseline_id"),
        ({"group_id": group, "baseline_id": baseline(owner, 2)}, "baseline_id"),
    ]:
        response = owner.http.post("/v1/invites", json=body)
        assert (response.status_code, response.json()["field"]) == (422, field), body


@pytest.mark.parametrize(
    ("settings", "asked_at", "base", "warning"),
    [
        ({}, "http://localhost:81", "http://localhost:81", "only on this machine"),
        ({"host": "0.0.0.0"}, "http://localhost:81", "http://192.0.2.7:81", "HTTPS"),
        ({"host": "0.0.0.0"}, "https://localhost:81", "https://192.0.2.7:81", None),
        ({"host": "0.0.0.0"}, "https://lab.test", "https://lab.test", None),
        ({"public_url": "https://a.test/rope/"}, "http://localhost", "https://a.test/rope", None),
    ],
)
def test_the_link_has_an_address_that_a_phone_can_use(
    tmp_path, monkeypatch, settings, asked_at, base, warning
):
    """Through the ASGI interface: nothing listens or connects."""
    monkeypatch.setattr(addresses, "network_addresses", lambda: ["192.0.2.7"])
    settings = Settings(data_dir=tmp_path, api_keys=[KEY], **settings)
    headers = {"Authorization": f"Bearer {KEY}"}
    with asgi_client(settings, base_url=asked_at, headers=headers) as client:
        id = client.post("/v1/sessions", json={"tau_max": 2}).json()["id"]
        invite = client.post("/v1/invites", json={"session_id": id}).json()
    assert invite["url"] == f"{base}/phone#{invite['token']}"
    assert invite["sensor_logger_url"].startswith(f"{base}/v1/sessions/{id}/sensor-logger?token=")
    assert warning in invite["warning"] if warning else invite["warning"] is None


WINDOWS = {
    "VirtualBox Host-Only Ethernet Adapter": "192.168.57.1",
    "Hyper-V Virtual Ethernet Adapter": "192.168.208.1",
}


@pytest.mark.parametrize(
    ("adapters", "in_container", "address", "warned"),
    [
        (WINDOWS | {"Intel(R) Wi-Fi 6 AX201": "10.1.2.3"}, False, "10.1.2.3", False),
        (WINDOWS, False, "192.168.57.1", True),
        ({"docker0": "172.17.0.1", "en0": "172.20.10.2"}, False, "172.20.10.2", False),
        ({"lo": "127.0.0.1", "eth0": "172.17.0.2"}, False, "172.17.0.2", True),
        ({"lo": "127.0.0.1", "eth0": "192.168.16.2"}, True, "192.168.16.2", True),
    ],
)
def test_a_virtual_address_is_passed_over_or_warned_of(
    tmp_path, monkeypatch, adapters, in_container, address, warned
):
    """Through the ASGI interface: nothing listens or connects."""
    found = [ifaddr.Adapter(name, name, [ifaddr.IP(ip, 24, name)]) for name, ip in adapters.items()]
    monkeypatch.setattr(ifaddr, "get_adapters", lambda: found)
    monkeypatch.setattr(addresses, "_in_container", lambda: in_container)
    settings = Settings(data_dir=tmp_path, api_keys=[KEY], host="0.0.0.0")
    headers = {"Authorization": f"Bearer {KEY}"}
    with asgi_client(settings, base_url="https://localhost", headers=headers) as client:
        group = client.post("/v1/groups", json={}).json()["id"]
        invite = client.post("/v1/invites", json={"group_id": group}).json()
    assert urlsplit(invite["url"]).hostname == address
    assert "ROPE_PUBLIC_URL" in invite["warning"] if warned else invite["warning"] is None
