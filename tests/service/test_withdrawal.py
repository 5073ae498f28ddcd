"""Access that ends while sockets are open: withdrawn tokens, and members that leave a group."""

import pytest

from tests.service.harness import eventually, in_thread

KEYS = {"ann": ["ann-0123456789abcdef"], "bob": ["bob-0123456789abcdef"]}
SAMPLE = {"t": 0, "x": [0] * 6}


@pytest.fixture(autouse=True, scope="module")
def quick_checks():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("service.api.access.passes.CHECK_SECONDS", 0.02)
        yield


@pytest.fixture(scope="module")
def replicas(redis_urls, tmp_path_factory):
    settings = {"key": KEYS["ann"][0], "api_keys": KEYS, "redis_url": next(redis_urls)}
    folder = tmp_path_factory.mktemp("data")
    with in_thread(folder, **settings) as one, in_thread(folder, **settings) as other:
        yield one, other


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


def opened(service, path, token):
    return service.socket(path, additional_headers=bearer(token))


def farewell(socket):
    return socket.receive("error")["code"], socket.close_code()


def withdraw(service, token, **options):
    return service.http.post("/v1/tokens/withdraw", json={"token": token}, **options)


def join(service, group, invite):
    path = f"/v1/groups/{group}/join"
    return service.http.post(path, json={"name": "phone"}, headers=bearer(invite)).json()


def post(service, id, token):
    response = service.http.post(f"/v1/sessions/{id}/samples", json=SAMPLE, headers=bearer(token))
    return response.json().get("code")


def test_a_withdrawn_token_closes_its_sockets_on_every_replica_and_no_others(replicas):
    one, other = replicas
    id = one.session()
    lost, kept = (one.create("tokens", session_id=id, scope="stream")["token"] for _ in "ab")
    with (
        opened(other, f"/v1/sessions/{id}/stream", lost) as sender,
        opened(one, f"/v1/sessions/{id}/watch", lost) as watcher,
        opened(other, "/v1/streams", lost) as shared,
        opened(other, f"/v1/sessions/{id}/watch", kept) as bystander,
    ):
        assert [withdraw(one, lost).status_code for _ in "ab"] == [204, 204]
        for socket in (sender, watcher, shared):
            assert farewell(socket) == ("token_withdrawn", 4401)
        assert (post(other, id, lost), post(other, id, kept)) == ("token_withdrawn", None)
        bystander.receive("signal")


def test_an_invite_takes_those_who_joined_by_it_along(replicas):
    one, other = replicas
    group = one.create("groups")["id"]
    leaked, good = (one.create("invites", group_id=group)["token"] for _ in "ab")
    stranger, friend, pest = (join(one, group, invite) for invite in (leaked, good, good))
    with opened(other, f"/v1/sessions/{stranger['session_id']}/stream", stranger["token"]) as phone:
        withdraw(one, leaked)
        assert farewell(phone) == ("token_withdrawn", 4401)
    withdraw(one, pest["token"])
    assert join(other, group, leaked)["code"] == "token_withdrawn"
    assert post(other, pest["session_id"], pest["token"]) == "token_withdrawn"
    assert post(other, friend["session_id"], friend["token"]) is None


def test_only_its_owner_withdraws_a_token(replicas):
    one, _ = replicas
    token = one.create("tokens", session_id=(id := one.session()), scope="stream")["token"]
    assert withdraw(one, token, headers=bearer(token)).status_code == 403
    assert withdraw(one, token, headers=bearer(KEYS["bob"][0])).json()["code"] == "unknown_token"
    for text in (token[:-2], KEYS["ann"][0], ""):
        assert withdraw(one, text).json()["code"] == "unknown_token"
    assert post(one, id, token) is None


def test_a_withdrawal_outlasts_a_restart_and_old_ones_make_room(storage, monkeypatch):
    monkeypatch.setattr("service.api.access.withdrawals.MAX_WITHDRAWALS", 2)
    monkeypatch.setattr("service.api.access.withdrawals.KEEP_SECONDS", 0)
    with in_thread(**storage) as service:
        id = service.session()
        for seconds in (3600, 1e-6, 1e-6, 1e-6):
            token = service.create("tokens", session_id=id, expires_in=seconds)["token"]
            assert withdraw(service, token).status_code == 204
            if seconds > 1:
                lasting = token
    with in_thread(**storage) as service:
        assert post(service, id, lasting) == "token_withdrawn"


@pytest.mark.parametrize("code", ["removed_from_group", "group_deleted"])
def test_a_groups_tokens_end_with_the_membership(replicas, code):
    one, other = replicas
    own, shared, stays = (one.session() for _ in range(3))
    group = one.create("groups", members=[own, shared, stays])["id"]
    token = one.create("tokens", group_id=group, scope="stream")["token"]
    joined = join(one, group, one.create("invites", group_id=group)["token"])
    with (
        opened(other, f"/v1/sessions/{own}/stream", token) as sender,
        opened(other, f"/v1/sessions/{own}/watch", token) as watcher,
        opened(other, f"/v1/sessions/{joined['session_id']}/stream", joined["token"]) as phone,
        other.streams(additional_headers=bearer(token)) as gateway,
    ):
        gateway.request("resume", [shared, stays])
        if code == "group_deleted":
            one.http.delete(f"/v1/groups/{group}")
        else:
            leaving = [own, shared, joined["session_id"]]
            one.http.patch(f"/v1/groups/{group}", json={"remove": leaving})
        for socket in (sender, watcher, phone):
            assert farewell(socket) == (code, 4403)
        closed = gateway.entries(1, "closed")[0]
        assert (closed["session"], closed["code"], closed["retry"]) == (shared, code, "never")
        replies = gateway.exchange([{"session": id, **SAMPLE} for id in (shared, stays)])
        served = [reply["session"] for reply in replies if reply["type"] == "phase"]
        assert served == ([] if code == "group_deleted" else [stays])
        eventually(lambda: not one.view(shared)["connected"])
    assert post(other, joined["session_id"], joined["token"]) == code


def test_a_lost_notice_only_delays_the_closing(tmp_path, monkeypatch):
    monkeypatch.setattr("service.api.access.passes.SWEEP_SECONDS", 0.2)
    monkeypatch.setattr("service.runtime.bus.Bus.tell", lambda *_: None)
    with in_thread(tmp_path) as service:
        group = service.create("groups", members=[id := service.session()])["id"]
        token = service.create("tokens", group_id=group, scope="stream")["token"]
        with opened(service, f"/v1/sessions/{id}/stream", token) as sender:
            service.http.delete(f"/v1/groups/{group}")
            assert farewell(sender) == ("group_deleted", 4403)
