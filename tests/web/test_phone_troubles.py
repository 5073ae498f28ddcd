"""A phone knows where it stands: on a bad network, removed, shared, or back after a week."""

import re
import time
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from service.api.access import keys
from tests.web.pages import PHONE, SWING, badge, figure, hurry, join, press, sensors


@pytest.fixture
def group(service):
    return service.create("groups", name="Monday", clock="shared")["id"]


@pytest.fixture
def phone(service, network, group, new_page):
    """Ann's, which has joined the group and is sending."""
    link = service.create("invites", group_id=group)["url"].replace(service.url, network.url)
    page = new_page(link, sensors(), fake_clock=True, **PHONE)
    join(page, "Ann")
    expect(badge(page)).to_have_text("Listening")
    return page


def members(service, group):
    return [service.view(id) for id in service.http.get(f"/v1/groups/{group}").json()["members"]]


def assert_no_gap(view, seconds):
    """The emulated sensors give 50 samples a cycle."""
    assert view["cycle"] >= seconds / SWING - 1
    assert -0.6 < view["samples"] / 50 - view["cycle"] < 1.7


def test_unsent_samples_outlast_a_reload(service, network, group, phone):
    link, network.state = phone.url, "cut"
    expect(badge(phone)).to_have_text("Reconnecting…")
    hurry(phone, 150)
    expect(phone.get_by_text(re.compile(r"2 min 3\d s of movement is kept"))).to_be_visible()
    # The hurried clock made all the writes at once. A read waits for them.
    phone.evaluate(
        "import('./static/js/phone/database.js').then((db) => db.read((s) => s.count()))"
    )
    phone.goto(f"{service.url}/healthz")  # a reload with no network also leaves the page
    network.state = "up"
    phone.goto(link)
    expect(phone.get_by_role("alert")).to_contain_text(re.compile(r"2 min 3\d s.*now been sent"))
    (ann,) = members(service, group)
    assert_no_gap(ann, 150)
    expect(figure(phone, "cycles")).to_have_text(str(ann["cycle"]))
    phone.reload()
    expect(phone.get_by_role("button", name="Join")).to_be_visible()
    expect(phone.get_by_role("alert")).to_be_hidden()


def test_a_stall_is_told_from_paused_sensors_and_stop_waits_for_it(service, network, group, phone):
    network.state = "stalled"
    for seconds in 1, 20:
        hurry(phone, seconds)
    expect(phone.get_by_text(re.compile(r"(stalled|no connection).* is kept"))).to_be_visible()
    press(phone, "Stop")
    hurry(phone, 120)
    expect(badge(phone)).to_have_text("Sending…")
    network.state = "up"
    expect(badge(phone)).to_have_text("Stopped")
    expect(phone.get_by_role("alert")).to_be_hidden()
    assert_no_gap(*members(service, group), 20)

    join(phone, "Ann")
    expect(badge(phone)).to_have_text(re.compile("Listening|Lost|Tracking"))
    phone.evaluate("emulated.paused = true")
    hurry(phone, 3)
    expect(phone.get_by_text("The sensors have paused")).to_be_visible()
    network.state = "stalled"
    phone.evaluate("emulated.paused = false")
    expect(badge(phone)).to_have_text("Network stalled")


def test_a_removed_phone_stops_and_stays_out_and_one_that_lost_samples_says_so(
    service, network, group, phone
):
    (ann,) = members(service, group)
    service.http.patch(f"/v1/groups/{group}", json={"remove": [ann["id"]], "name": "Tuesday"})
    expect(badge(phone)).to_have_text("Stopped")
    expect(phone.get_by_role("alert")).to_contain_text("removed from the group")
    assert phone.evaluate("emulated.wakeLocks") == 0
    press(phone, "Start again")
    expect(phone.locator("output")).to_contain_text("removed from the group")
    assert members(service, group) == []
    hurry(phone, 10)
    expect(phone.get_by_role("heading", level=1)).to_contain_text("Tuesday")

    service.http.patch(f"/v1/groups/{group}", json={"add": [ann["id"]]})
    join(phone, "Ann")
    network.state = "cut"
    expect(badge(phone)).to_have_text("Reconnecting…")
    hurry(phone, 20)
    service.http.delete(f"/v1/groups/{group}")
    network.state = "up"
    lost = r"group has been deleted\. [23]\d s of movement could not be sent"
    expect(phone.get_by_role("alert")).to_contain_text(re.compile(lost))
    expect(badge(phone)).to_have_text("Stopped")


def test_each_name_is_a_member_of_its_own_week_after_week(
    service, network, group, phone, monkeypatch
):
    hurry(phone, 6)
    press(phone, "Stop")
    join(phone, "Bob")
    expect(figure(phone, "cycles")).to_have_text("0")
    phone.goto(f"{service.url}/healthz")  # Bob never presses Stop
    before = members(service, group)
    assert [(each["name"], each["cycle"] > 4) for each in before] == [("Ann", True), ("Bob", False)]

    monkeypatch.setattr(keys, "time", SimpleNamespace(time=lambda: time.time() + 6 * 86_400))
    link = service.create("invites", group_id=group)["url"].replace(service.url, network.url)
    phone.goto(link)
    expect(phone.get_by_role("button", name="Join")).to_be_visible()
    expect(phone.get_by_role("alert")).to_be_hidden()
    join(phone, "Ann")
    assert [each["id"] for each in members(service, group)] == [each["id"] for each in before]


def test_a_full_outbox_drops_its_oldest_messages(service, new_page):
    dropped, kept = new_page(f"{service.url}/phone").evaluate("""async () => {
        const { Outbox } = await import("./static/js/phone/outbox.js");
        const outbox = await Outbox.create({}, "");
        const dropped = [1, 2, 3, 4].flatMap(() => outbox.add({ t: Array(50_000) }));
        return [dropped, outbox.messages].map((each) => each.map(({ number }) => number));
    }""")
    assert (dropped, kept) == ([1, 2], [3, 4])
