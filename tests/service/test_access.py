"""Keys, tokens, Host and Origin."""

import re
from base64 import urlsafe_b64decode, urlsafe_b64encode

import pytest

from service.settings import Settings
from tests.service.harness import Service, Socket, asgi_client, in_thread

ANN, BOB = "ann-0123456789abcdef", "bob-0123456789abcdef"
SAMPLE = {"t": 0, "x": 1}


@pytest.fixture(scope="module")
def ann(tmp_path_factory):
    with in_thread(tmp_path_factory.mktemp("data"), ANN, api_keys=f"{ANN}, {BOB}") as service:
        yield service


def refusal(service, path, **options):
    """The error and close code of a socket that is turned away; None if it is let in."""
    with service.socket(path, **options) as socket:
        if socket.ready["type"] == "error":
            return socket.ready["code"], socket.close_code()


@pytest.mark.parametrize("key", [None, "wrong", ANN[:-1], "rt1.", "rt1.e30.e30"])
def test_without_a_key_only_the_probes_answer(ann, key):
    id = ann.session()
    with Service(ann.url, key) as stranger:
        for path, methods in stranger.http.get("/openapi.json").json()["paths"].items():
            for method in methods:
                response = stranger.http.request(method, path.format(id=id))
                assert response.status_code == (401 if path.startswith("/v1") else 200), path
        assert stranger.http.get("/v1/groups").headers["www-authenticate"] == "Bearer"
        for path in (f"sessions/{id}/stream", f"sessions/{id}/watch", "groups/any/watch"):
            assert refusal(stranger, f"/v1/{path}") == ("unauthorized", 4401)


def test_a_key_sees_only_what_it_created(storage):
    with in_thread(**storage, key=ANN, api_keys=[ANN, BOB]) as ann, Service(ann.url, BOB) as bob:
        session = ann.session()
        baseline = ann.create("baselines", positions=[0, 1, 2, 1])["id"]
        group = ann.create("groups", members=[session])["id"]
        with ann.stream(session) as socket:
            for kind, id in {"sessions": session, "baselines": baseline, "groups": group}.items():
                assert bob.http.get(f"/v1/{kind}").json()["items"] == []
                for method in ("GET", "DELETE", *(["PATCH"] if kind != "baselines" else [])):
                    assert bob.http.request(method, f"/v1/{kind}/{id}", json={}).status_code == 404
            for path, body, status in [
                (f"sessions/{session}/samples", SAMPLE, 404),
                ("sessions", {"tau_max": 2, "baseline_id": baseline}, 422),
                ("baselines", {"session_id": session}, 422),
                ("groups", {"members": [session]}, 422),
                ("tokens", {"session_id": session}, 422),
                ("tokens", {"group_id": group}, 422),
            ]:
                assert bob.http.post(f"/v1/{path}", json=body).status_code == status
            for path in (
                f"sessions/{session}/stream",
                f"sessions/{session}/watch",
                f"groups/{group}/watch",
            ):
                assert refusal(bob, f"/v1/{path}") == ("not_found", 4404)
            assert socket.ask(SAMPLE)["type"] == "phase"


@pytest.mark.parametrize("scope", ["watch", "stream"])
@pytest.mark.parametrize("kind", ["session", "group"])
def test_a_token_allows_what_it_says_and_no_more(ann, kind, scope):
    member, other = ann.session(), ann.session()
    group = ann.create("groups", members=[member])["id"]
    minted = ann.create("tokens", scope=scope, **{f"{kind}_id": {"group": group}.get(kind, member)})
    with Socket(minted["url"], origin="https://app.example") as socket:
        assert socket.ready["type"] == "ready"
    with Service(ann.url, minted["token"]) as holder:
        for path, allowed in {
            f"sessions/{member}/watch": True,
            f"sessions/{member}/stream": scope == "stream",
            f"groups/{group}/watch": kind == "group",
            f"sessions/{other}/watch": False,
            f"sessions/{other}/stream": False,
        }.items():
            assert refusal(holder, f"/v1/{path}") == (None if allowed else ("forbidden", 4403))
        for method, path, body, allowed in [
            ("GET", f"sessions/{member}", None, True),
            ("POST", f"sessions/{member}/samples", SAMPLE, scope == "stream"),
            ("GET", "sessions", None, False),
            ("PATCH", f"sessions/{member}", {}, False),
            ("DELETE", f"groups/{group}", None, False),
            ("POST", "tokens", {"session_id": member}, False),
        ]:
            response = holder.http.request(method, f"/v1/{path}", json=body)
            assert response.status_code == (200 if allowed else 403), path


def test_a_token_cannot_be_edited(ann):
    id = ann.session()
    prefix, claims, signature = ann.create("tokens", session_id=id)["token"].split(".")
    edited = urlsafe_b64encode(urlsafe_b64decode(claims + "==").replace(b"watch", b"stream"))
    with Service(ann.url, f"{prefix}.{edited.decode().rstrip('=')}.{signature}") as holder:
        assert refusal(holder, f"/v1/sessions/{id}/stream") == ("unauthorized", 4401)


def test_an_expired_token_closes_its_socket_and_opens_no_other(ann):
    url = ann.create("tokens", session_id=ann.session(), scope="stream", expires_in=0.5)["url"]
    with Socket(url) as socket:
        assert socket.close_code() == 4401
    with Socket(url) as socket:
        assert socket.ready["code"] == "token_expired"


def test_a_tenants_key_can_be_rotated(tmp_path):
    with in_thread(tmp_path, ANN, api_keys=f'{{"acme": ["{ANN}"]}}') as old:
        id = old.session()
        token = old.create("tokens", session_id=id)["token"]
    with (
        in_thread(tmp_path, BOB, api_keys={"acme": [BOB]}) as new,
        Service(new.url, token) as holder,
    ):
        assert new.view(id)["id"] == id
        assert holder.http.get(f"/v1/sessions/{id}").status_code == 401


@pytest.mark.parametrize(
    ("headers", "code"),
    [
        ({"Host": "localhost:8000", "Origin": "http://localhost:3000"}, None),
        ({"Host": "[::1]:8000"}, None),
        ({"Host": "other.example"}, "forbidden_host"),
        ({"Host": "localhost.other.example"}, "forbidden_host"),
        ({"Origin": "https://other.example"}, "forbidden_origin"),
        ({"Origin": "null"}, "forbidden_origin"),
    ],
)
def test_with_no_key_host_and_origin_are_checked(service, headers, code):
    assert service.http.get("/v1/sessions", headers=headers).json().get("code") == code
    if "Host" not in headers:
        path = f"/v1/sessions/{service.session()}/stream"
        assert refusal(service, path, origin=headers["Origin"]) == (code, 4403)


def test_cors_and_hosts_are_settings(tmp_path):
    origin = "https://app.example"
    with in_thread(tmp_path, cors_origins=origin, allowed_hosts="rope.test") as service:
        response = service.http.get("/v1/sessions", headers={"Origin": origin, "Host": "rope.test"})
        assert response.status_code == 200
        assert response.headers["access-control-allow-origin"] == origin
        ask = {"Access-Control-Request-Method": "PATCH"}
        ask["Access-Control-Request-Headers"] = "authorization,content-type"
        for asker, status in {origin: 200, "https://other.example": 400}.items():
            preflight = service.http.options("/v1/sessions/x", headers=ask | {"Origin": asker})
            assert preflight.status_code == status


def test_beyond_loopback_a_key_is_made_kept_and_printed_once(storage, capsys):
    settings = Settings(**storage, host="0.0.0.0")
    with asgi_client(settings) as client:
        assert client.get("/v1/sessions").status_code == 401
    (key,) = re.findall(r"rope_\S{40,}", capsys.readouterr().out)
    with asgi_client(settings, headers={"Authorization": f"Bearer {key}"}) as client:
        assert client.get("/v1/sessions").status_code == 200
    assert "rope_" not in capsys.readouterr().out


def test_with_no_key_a_request_that_came_in_by_another_address_is_refused(tmp_path):
    """As when the application is started by uvicorn itself, with its own --host."""
    with asgi_client(Settings(data_dir=tmp_path), base_url="http://0.0.0.0") as client:
        assert (
            client.get("/v1/sessions", headers={"Host": "localhost"}).json()["code"]
            == "key_required"
        )
