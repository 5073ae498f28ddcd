"""The live page, in a real browser against a real service."""

import math
import re
import time

import numpy as np
import pytest
from playwright.sync_api import expect

from rope_engine.results import REPAIRS
from service.server import running
from service.settings import Settings
from service.wire.stream import StatusChange
from tests.service.harness import PATIENCE, Service, eventually, free_port, in_thread
from tests.web.pages import (
    MARKUP,
    PERIOD,
    PHONE,
    badge,
    circle,
    circling,
    downloaded,
    figure,
    fits_the_screen,
    loop,
    shows_the_current_point,
)


def test_from_an_empty_service_to_a_session_by_keyboard(service, new_page):
    page = new_page(service.url)
    expect(page.get_by_text("No sessions yet. A session")).to_be_visible()
    expect(page.get_by_text("No groups yet")).to_be_visible()
    for _ in range(10):
        page.keyboard.press("Tab")
        if page.evaluate("document.activeElement.textContent") == "New session":
            break
    page.keyboard.press("Enter")
    page.keyboard.type("Left foot")
    page.keyboard.press("Tab")
    page.keyboard.type("1.7\n")
    expect(page.get_by_role("heading", name="Left foot")).to_be_visible()
    (session,) = service.http.get("/v1/sessions").json()["items"]
    assert (session["name"], session["tau_max"]) == ("Left foot", 1.7)
    expect(page.get_by_text(session["stream_url"])).to_be_visible()
    expect(page.get_by_role("link", name="Left foot")).to_have_attribute("aria-current", "page")


@pytest.mark.parametrize("channels", [1, 20])
def test_a_session_shows_its_rhythm(service, new_page, channels):
    id = service.session()
    with circling(service, {id: 0}, channels):
        page = new_page(f"{service.url}/#/sessions/{id}")
        expect(badge(page)).to_have_text("Tracking")
        expect(figure(page, "rate")).to_have_text(re.compile(r"4[78]\.\d"))
        expect(figure(page, "uncertainty")).to_have_text(re.compile(r"± 0\.\d\d rad"))
        expect(figure(page, "confidence")).to_have_text(re.compile(r"([89]\d|100)%"))
        for name in ("cycles", "phase"):
            expect(figure(page, name)).to_have_text(re.compile(r"\d"))
            expect(figure(page, name)).not_to_have_text(figure(page, name).inner_text())
        for name in ("dial", "loop", "strip"):
            eventually(lambda name=name: shows_the_current_point(figure(page, name)))


def test_capture_tether_retune_and_delete(service, new_page):
    id = service.session()
    page = new_page(f"{service.url}/#/sessions/{id}")
    page.get_by_role("button", name="Capture").click()
    expect(page.get_by_role("form", name="Capture a baseline")).to_contain_text("tracking")
    settings = page.get_by_role("form", name="Settings")
    with circling(service, {id: 0}):
        expect(badge(page)).to_have_text("Tracking")
        page.get_by_label("Baseline name").fill("Circle")
        page.get_by_role("button", name="Capture").click()
        expect(page.get_by_text("Captured Circle")).to_be_visible()
        settings.get_by_label("tau_max").fill("2.5")
        settings.get_by_label("Mode").select_option("Tethered")
        settings.get_by_label("Baseline").select_option(label="Circle (2 channels)")
        service.http.patch(f"/v1/sessions/{id}", json={"name": "Renamed elsewhere"})
        expect(page.get_by_role("heading", name="Renamed elsewhere")).to_be_visible()
        settings.get_by_role("button", name="Apply").click()
        expect(settings.locator("output")).to_have_text("Applied.")
        expect(page.get_by_text("aligned to its baseline")).to_be_visible()
        expect(figure(page, "details")).to_contain_text(re.compile(r"fit(1\.00|0\.9\d)"))
    view = service.view(id)
    assert (view["mode"], view["tau_max"], view["name"]) == ("tethered", 2.5, "Renamed elsewhere")

    settings.get_by_label("Mode").select_option("Untethered")
    settings.get_by_role("button", name="Apply").click()
    # The form ignores a click, and would overwrite an edit, until its answer has come.
    expect(settings.locator("output")).to_have_text("Applied.")
    assert service.view(id)["mode"] == "untethered"
    settings.get_by_label("tau_max").fill("1e12")
    settings.get_by_role("button", name="Apply").click()
    expect(settings.locator("output.bad")).to_contain_text("tau_max")

    page.get_by_role("button", name="Delete session").click()
    page.get_by_role("button", name="Delete", exact=True).click()
    expect(page.get_by_text("No sessions yet. A session")).to_be_visible()


def test_a_group_shows_who_is_in_step(service, new_page):
    baseline = service.create("baselines", positions=loop())["id"]
    a, b, c = (service.session(name=name, baseline_id=baseline) for name in "ABC")
    group = service.create("groups", members=[a, b], clock="shared")["id"]
    with circling(service, {a: 0, b: 0, c: math.pi}):
        page = new_page(f"{service.url}/#/groups/{group}", **PHONE)
        expect(figure(page, "order")).to_have_text(re.compile(r"1\.00|0\.9\d"))
        expect(page.get_by_text("lags show who leads")).to_be_visible()
        assert fits_the_screen(page)
        page.get_by_role("button", name="Edit").click()
        expect(page.get_by_label("Clock")).to_have_value("shared")
        page.get_by_label("C", exact=True).check()
        page.get_by_role("button", name="Save").click()
        expect(figure(page, "order")).to_have_text(re.compile(r"0\.3\d"))
        expect(page.get_by_role("row").last).to_contain_text(re.compile(r"[+−]3\.[01]\d"))
    service.http.delete(f"/v1/groups/{group}")
    expect(badge(page)).to_have_text("Unavailable")


def test_markup_in_names_stays_text_and_fits_a_phone(service, new_page):
    id = service.session(name=MARKUP)
    service.create("baselines", positions=[0, 1, 0, -1], name=MARKUP)
    page = new_page(service.url, **PHONE)
    alerts = []
    page.on("dialog", lambda dialog: alerts.append(dialog.message))

    def check(*places):
        for place in places:
            expect(page.locator(place).first).to_contain_text(MARKUP)
        assert fits_the_screen(page)
        assert (page.locator("img").count(), page.locator("script").count()) == (1, 1)

    check("nav li")
    assert page.locator("h1").bounding_box()["y"] < page.locator("nav").bounding_box()["y"]
    page.get_by_role("button", name="New group").tap()
    check("dialog fieldset")
    page.get_by_label("Name").fill(MARKUP)
    page.get_by_role("checkbox").check()
    page.get_by_label("Clock").select_option("shared")
    page.get_by_label("Metadata").fill(f"room={MARKUP}")
    page.get_by_role("button", name="Create", exact=True).tap()
    check("h1", "tbody th", ".details")
    assert service.http.get("/v1/groups").json()["items"][0]["clock"] == "shared"
    page.locator("tbody a").tap()
    check("h1", "select[name=baseline_id]")
    assert page.url.endswith(id)
    page.get_by_role("button", name="Delete session").tap()
    check("dialog h2")
    assert alerts == []


def draw_until_tracking(page, move):
    """Trace a circle a second on the pad, by the clock, however slow the machine is."""
    box = figure(page, "pad").bounding_box()
    deadline = time.monotonic() + PATIENCE
    # The hand rests while the page is read, so that takes one quick call. Only tracking has a rate.
    rate = "document.querySelector('[data-ref=rate]').textContent"
    while not re.fullmatch(r"(5[5-9]|6[0-4])\.\d", page.evaluate(rate)):
        assert time.monotonic() < deadline
        for _ in range(20):
            angle = math.tau * time.monotonic()
            x, y = 100 * math.cos(angle), 100 * math.sin(angle)
            move(box["x"] + box["width"] / 2 + x, box["y"] + box["height"] / 2 + y)


def test_try_it_with_the_mouse(service, new_page):
    page = new_page(f"{service.url}/#/try", every_frame=True)
    expect(page.get_by_text("Trace a circle")).to_be_visible()
    assert service.http.get("/v1/sessions").json()["items"] == []
    draw_until_tracking(page, page.mouse.move)
    expect(badge(page)).to_have_text("Lost")
    page.get_by_role("link", name="ROPE").click()
    eventually(lambda: service.http.get("/v1/sessions").json()["items"] == [])


def test_try_it_with_a_finger(service, new_page):
    page = new_page(f"{service.url}/#/try", every_frame=True, **PHONE)
    screen = page.context.new_cdp_session(page)
    kinds = iter(["touchStart"])

    def touch(x, y):
        event = {"type": next(kinds, "touchMove"), "touchPoints": [{"x": x, "y": y}]}
        screen.send("Input.dispatchTouchEvent", event)

    draw_until_tracking(page, touch)
    assert page.evaluate("scrollY") == 0
    expect(page.get_by_text("/min", exact=True)).to_be_visible()
    label, value = (
        page.get_by_text("Confidence").bounding_box(),
        figure(page, "confidence").bounding_box(),
    )
    assert value["x"] - label["x"] - label["width"] >= 5
    assert fits_the_screen(page)


def test_a_busy_page_does_not_take_late_pointer_events_for_rests(service, new_page):
    samples = new_page(service.url).evaluate("""async () => {
        const { Pen } = await import("./static/js/pen.js");
        const pen = new Pen(document.body);
        for (let step = 0; step < 20; step++) {
            performance.now = () => 80 * step + 120;  // the frame comes before the event
            pen.advance(0.08);
            const move = new PointerEvent("pointermove", { isPrimary: true, clientX: step });
            Object.defineProperty(move, "timeStamp", { value: 80 * step });
            document.body.dispatchEvent(move);
        }
        return pen.take().map(({ t }) => t);
    }""")
    assert samples == pytest.approx(0.08 * np.arange(20))


def test_try_it_with_the_arrow_keys(service, new_page):
    page = new_page(f"{service.url}/#/try", every_frame=True)
    figure(page, "pad").focus()
    for _ in range(40):
        for key in ("ArrowUp", "ArrowRight", "ArrowDown", "ArrowLeft"):
            page.keyboard.press(key, delay=200)
        if badge(page).inner_text() == "Tracking":
            return
    pytest.fail("it never locked on")


def test_it_asks_for_a_key_and_keeps_it_out_of_addresses(tmp_path, new_page):
    key = "the-right-key"
    with in_thread(tmp_path, key=key, api_keys=[key]) as service:
        id = service.session(name="Behind a key")
        page = new_page(f"{service.url}/#/sessions/{id}")
        addresses = []
        page.on("websocket", lambda socket: addresses.append(socket.url))
        page.on("request", lambda request: addresses.append(request.url))
        page.get_by_label("API key").fill("a-wrong-key")
        page.keyboard.press("Enter")
        expect(page.get_by_text("That key was not accepted")).to_be_visible()
        page.keyboard.press("Escape")
        page.get_by_label("API key").fill(key)
        page.get_by_role("button", name="Continue").click()
        expect(page.get_by_role("heading", name="Behind a key")).to_be_visible()
        page.reload()
        expect(page.get_by_role("heading", name="Behind a key")).to_be_visible()
        assert any("token=" in address for address in addresses)
        assert not any(key in address for address in addresses)
        page.get_by_role("button", name="Forget key").click()
        expect(page.get_by_label("API key")).to_be_visible()


def test_it_reconnects_after_a_restart(tmp_path, new_page):
    settings = Settings(port=free_port(), data_dir=tmp_path)
    with running(settings) as url, Service(url) as service:
        id = service.session()
        page = new_page(f"{url}/#/sessions/{id}")
        expect(badge(page)).to_have_text("Idle")
    expect(badge(page)).to_have_text("Reconnecting…")
    expect(page.get_by_text("can't be reached")).to_be_visible()
    with running(settings), circling(service, {id: 0}):
        expect(badge(page)).to_have_text("Tracking")
        expect(page.get_by_text("can't be reached")).to_be_hidden()


def test_an_unknown_session_is_an_error(service, new_page):
    page = new_page(f"{service.url}/#/sessions/ses_gone")
    expect(badge(page)).to_have_text("Unavailable")
    expect(page.locator("main").get_by_role("alert")).to_contain_text("session")


def test_the_reference_needs_no_other_host(service, new_page):
    page = new_page(f"{service.url}/docs")
    page.get_by_text("/healthz", exact=True).click()
    page.get_by_role("button", name="Try it out").click()
    page.get_by_role("button", name="Execute").click()
    expect(page.locator(".live-responses-table")).to_contain_text('"ok"')


def test_the_engines_other_settings_and_metadata(service, new_page):
    id = service.session(metadata={"patient": MARKUP})
    page = new_page(f"{service.url}/#/sessions/{id}")
    expect(figure(page, "details")).to_contain_text(MARKUP)
    settings = page.get_by_role("form", name="Settings")
    settings.get_by_text("More settings").click()
    settings.get_by_label("tau_min").fill("0.5")
    settings.get_by_label("reference").fill("2, 3")
    settings.get_by_label("repair").uncheck()
    settings.get_by_label("Metadata").fill("no equals sign")
    settings.get_by_role("button", name="Apply").click()
    expect(settings.locator("output.bad")).to_contain_text("key=value")
    settings.get_by_label("Metadata").fill("patient = 17\nnote=a=b")
    settings.get_by_role("button", name="Apply").click()
    expect(settings.locator("output")).to_have_text("Applied.")
    view = service.view(id)
    assert (view["tau_min"], view["reference"], view["repair"]) == (0.5, [2, 3], False)
    assert view["metadata"] == {"patient": "17", "note": "a=b"}
    expect(figure(page, "details")).to_contain_text("Turned off")


def test_a_sessions_sets_are_shown_ended_and_downloaded(service, new_page):
    id = service.session(
        name="Knee", baseline_id=service.create("baselines", positions=loop())["id"]
    )
    page = new_page(f"{service.url}/#/sessions/{id}")
    expect(page.get_by_text("Nothing was recorded")).to_be_visible()
    expect(figure(page, "details")).to_contain_text("Never")
    t = np.arange(1500) / 50
    moving = (t < 10) | (t > 20)
    x = circle(math.tau * np.cumsum(moving) / 50 / PERIOD)
    service.http.post(f"/v1/sessions/{id}/samples", json={"t": t.tolist(), "x": x.tolist()})
    page.get_by_role("button", name="End recording").click()
    page.get_by_role("dialog").get_by_role("button", name="End recording").click()
    expect(page.get_by_role("dialog")).to_be_hidden()
    events = service.http.get(f"/v1/sessions/{id}/events?type=connection").json()["items"]
    assert "ended" in [event["state"] for event in events]

    count = service.view(id)["cycle"]
    assert count in (15, 16)
    page.get_by_label("Period").select_option("Last hour")
    expect(page.get_by_text(f"{count} cycles in 2 sets")).to_be_visible()
    expect(page.locator(".sets tbody [data-ref=rate]")).to_have_text([re.compile(r"4\d\.\d")] * 2)
    name, rows = downloaded(page)
    assert name == "Knee cycles.csv"
    assert [int(row["cycle"]) for row in rows] == list(range(1, count + 1))


def test_a_watch_link_shows_a_group_and_its_members_and_no_controls(tmp_path, new_page):
    key = "the-right-key-0123456789"
    with in_thread(tmp_path, key=key, api_keys=[key]) as service:
        a, b = (service.session(name=name) for name in ("Ann", "Bob"))
        group = service.create("groups", name="Class", members=[a, b])["id"]
        link = service.create("invites", group_id=group, scope="watch")["url"]
        with circling(service, {a: 0, b: 1}, key=key):
            page = new_page(link)
            expect(page.get_by_text("2 of 2 members tracked")).to_be_visible()
            expect(page.get_by_text("Lags rest on estimated clocks")).to_be_visible()
            controls = page.locator("body :is(button, form, nav):visible:not(#skip)")
            expect(controls).to_have_text(["Download CSV"])
            page.get_by_role("link", name="Ann").click()
            expect(badge(page)).to_have_text("Tracking")
            expect(controls).to_have_text(["Download CSV"])
        page.goto(service.create("invites", group_id=group, scope="watch", expires_in=0.001)["url"])
        expect(page.get_by_text("This link has expired")).to_be_visible()
        expect(page.get_by_label("API key")).to_have_count(0)


def test_details_show_repairs_and_a_moved_zero(service, new_page):
    id = service.session()
    t = np.arange(600) / 50
    degrees = (170 + 60 * np.sin(math.tau * t / PERIOD) + 180) % 360 - 180
    service.http.post(f"/v1/sessions/{id}/samples", json={"t": t.tolist(), "x": degrees.tolist()})
    wraps = service.view(id)["repairs"]["angle_wraps"]
    page, sockets = new_page(service.url), []

    def pass_through(socket):
        socket.connect_to_server()
        sockets.append(socket)

    page.route_web_socket("**/watch*", pass_through)
    page.goto(f"{service.url}/?again#/sessions/{id}")
    expect(figure(page, "details")).to_contain_text(f"{wraps} {REPAIRS['angle_wraps']}")
    expect(figure(page, "details")).not_to_contain_text("Phase zero moved")
    moved = StatusChange(t=12, status="tracking", reason=None, detail=None, zero_moved=True)
    sockets[0].send(moved.model_dump_json())
    expect(figure(page, "details")).to_contain_text("Phase zero moved")
