"""Searching lists by name, and managing baselines."""

from service.runtime.catalog import stored


def names(service, path, **query):
    """The names on every page."""
    found, cursor = [], {}
    while True:
        page = service.http.get(f"/v1/{path}", params=query | cursor).raise_for_status().json()
        found += [item["name"] for item in page["items"]]
        if page["next"] is None:
            return found
        cursor = {"cursor": page["next"]}


def test_a_search_finds_any_part_of_a_name_across_pages(stored_service, monkeypatch):
    service = stored_service
    monkeypatch.setattr(stored, "SEARCH_CHUNK", 2)
    monkeypatch.setattr(stored, "MAX_SEARCHED", 4)
    for name in ["Zoë Weiß", "100%_", *[None] * 9, "ZOË", "Bob", "chloë zoë"]:
        service.session(name=name, metadata={"room": "1" if name == "ZOË" else "2"})
    for limit in 1, 2, 100:
        assert names(service, "sessions", search="oË", limit=limit) == [
            "chloë zoë",
            "ZOË",
            "Zoë Weiß",
        ]
    assert names(service, "sessions", search="zoe\u0308 WEISS") == ["Zoë Weiß"]
    assert names(service, "sessions", search="%") == ["100%_"]
    assert names(service, "sessions", search="zo", metadata="room:1") == ["ZOË"]
    for kind, body in {"groups": {}, "baselines": {"positions": [0, 1, 0, -1]}}.items():
        for name in "Monday", "Tuesday":
            service.create(kind, name=name, **body)
        assert names(service, kind, search="NDA") == ["Monday"]


def test_groups_are_found_by_a_present_or_past_member(service):
    id = service.session()
    left, _, _ = (
        service.create("groups", name=name, members=members)["id"]
        for name, members in {"left": [id], "stays": [id], "never": []}.items()
    )
    service.http.patch(f"/v1/groups/{left}", json={"remove": [id]})
    assert names(service, "groups", member=id) == ["stays", "left"]
    assert names(service, "groups", member=id, search="ef") == ["left"]


def test_a_baseline_is_renamed_and_lists_its_sessions(stored_service):
    service = stored_service
    baseline, other = (service.create("baselines", positions=[0, 1, 0, -1]) for _ in range(2))
    path = f"baselines/{baseline['id']}"
    renamed = service.http.patch(f"/v1/{path}", json={"name": "Squat"}).json()
    assert renamed == baseline | {"name": "Squat"} == service.http.get(f"/v1/{path}").json()
    assert service.http.patch(f"/v1/{path}", json={"positions": []}).status_code == 422
    service.session(name="uses it", baseline_id=baseline["id"])
    service.session(name="let go", baseline_id=baseline["id"], mode="untethered")
    service.session(name="uses another", baseline_id=other["id"])
    assert names(service, f"{path}/sessions") == ["uses it"]
    service.http.delete(f"/v1/{path}")
    assert service.http.get(f"/v1/{path}/sessions").status_code == 404
