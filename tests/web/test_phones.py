"""Emulated phones in a real browser. No physical phone takes part."""

import io
import re
import time

import numpy as np
import pytest
import zxingcpp
from PIL import Image
from playwright.sync_api import expect

from service.server import running
from service.settings import Settings
from tests.service.harness import Service, eventually, free_port
from tests.web.pages import (
    IPHONE,
    MARKUP,
    PHONE,
    SWING,
    badge,
    downloaded,
    figure,
    fits_the_screen,
    join,
    sensors,
)

KEY = "the-teachers-key-0123456789"
TOLERANCE = 0.2  # radians, or 32 ms: a busy machine delays packets, and the clocks are estimated


def scanned(page):
    """What a camera would read from the QR code on the screen."""
    code = page.get_by_role("img", name="The link as a QR code")
    expect(code).to_be_visible()
    (found,) = zxingcpp.read_barcodes(Image.open(io.BytesIO(code.screenshot())))
    return found.text


def lags_shown(page):
    """Each member's name and lag, from the group's table."""
    cells = page.locator(".members tbody :is([data-ref=name], [data-ref=lag])").all_inner_texts()
    numbers = [text.replace("−", "-").replace("\N{EN DASH}", "nan") for text in cells[1::2]]
    return dict(zip(cells[::2], map(float, numbers), strict=True))


def test_a_room_joins_by_qr_code_and_its_lags_outlast_a_restart(tmp_path, new_page):
    ahead = {"Ann": 0.9, "Bob": 0.0, "Cy": -0.9}
    settings = Settings(port=free_port(), data_dir=tmp_path, https=True, api_keys=[KEY])
    with running(settings) as url:
        page = new_page(url)
        page.get_by_label("API key").fill(KEY)
        page.keyboard.press("Enter")
        page.get_by_role("button", name="New group").click()
        page.get_by_label("Name").fill("Class")
        page.get_by_role("button", name="Create", exact=True).click()
        page.get_by_role("button", name="Invite").click()
        link = scanned(page)
        page.get_by_role("button", name="Close").click()
        assert KEY not in link

        phones = []
        for name, device in zip(ahead, (PHONE, IPHONE, PHONE), strict=True):
            phones.append(new_page(link, sensors(lag=-ahead[name]), **device))
            join(phones[-1], name)
        expect(page.get_by_text("3 of 3 members tracked")).to_be_visible()
        page.get_by_role("button", name="Use as baseline").click()
        expect(page.get_by_text("lags show who leads")).to_be_visible()
        expect(page.get_by_text("Lags rest on estimated clocks")).to_be_visible()
        eventually(lambda: lags_shown(page) == pytest.approx(ahead, abs=TOLERANCE))

        # Three more cycles each, so that the stored history has whole ones on the baseline.
        counts = [int(figure(phone, "cycles").inner_text()) for phone in phones]
        for phone, count in zip(phones, counts, strict=True):
            eventually(lambda p=phone, c=count: int(figure(p, "cycles").inner_text()) >= c + 3)
        for phone in phones:
            phone.close()

    with running(settings):
        page.reload()
        name, rows = downloaded(page)
    assert name == "Class history.csv"
    columns = [f"lag:{member}" for member in ahead]
    whole = [
        r
        for r in rows
        if r["lags_meaningful"].lower() in ("true", "1") and all(map(r.get, columns))
    ]
    assert float(whole[-1]["t"]) - float(whole[0]["t"]) > SWING
    stored = np.median([[float(row[column]) for column in columns] for row in whole], axis=0)
    assert stored == pytest.approx(list(ahead.values()), abs=TOLERANCE)


def test_a_phone_shows_its_count_and_loses_nothing_in_a_restart(tmp_path, new_page):
    settings = Settings(port=free_port(), data_dir=tmp_path)
    with running(settings) as url, Service(url) as service:
        id = service.session(name=MARKUP, time_unit="ms")
        link = service.create("invites", session_id=id)["url"]
        phone = new_page(link, sensors(period=0.5), **PHONE)
        expect(phone.get_by_role("heading", level=1)).to_have_text(MARKUP)
        phone.get_by_role("button", name="Start").tap()
        expect(badge(phone)).to_have_text("Tracking")
        expect(figure(phone, "rate")).to_have_text(re.compile(r"1(19|20|21)"))
        expect(figure(phone, "phase")).to_have_text(re.compile(r"\d\.\d"))
        assert phone.evaluate("emulated.wakeLocks") == 1
        assert fits_the_screen(phone)
    expect(badge(phone)).to_have_text("Reconnecting…")
    time.sleep(0.5)
    with running(settings), Service(url) as service:
        expect(badge(phone)).to_have_text("Tracking")
        phone.get_by_role("button", name="Stop").tap()
        expect(badge(phone)).to_have_text("Stopped")
        view = service.view(id)
        cycles = service.http.get(f"/v1/sessions/{id}/events?type=cycle").json()["items"]
    assert figure(phone, "cycles").inner_text() == str(view["cycle"])
    assert phone.evaluate("emulated.wakeLocks") == 0
    # A gap would leave more cycles than the samples can fill, at 25 to a cycle.
    # The first cycle counts from a little over half, and the open one does not count yet.
    assert -0.6 < view["samples"] / 25 - view["cycle"] < 1.7
    assert cycles[-1]["t"] / 1000 == pytest.approx(time.time(), abs=60)


def test_the_browsers_own_sensors_are_sent_by_http_when_no_socket_opens(service, new_page):
    group = service.create("groups")["id"]
    no_sockets = """
        WebSocket = class extends WebSocket {
            constructor() { super(`ws://${location.host}`, "not-offered"); }
            set onmessage(_) {}
            set onclose(closed) { closed && setTimeout(closed, 0, { code: 1006 }); }
        }"""
    phone = new_page(service.create("invites", group_id=group)["url"], no_sockets, **PHONE)
    devtools = phone.context.new_cdp_session(phone)
    readings = {"accelerometer": 9, "linear-acceleration": 2, "gyroscope": 0.5}
    for type, x in readings.items():
        devtools.send("Emulation.setSensorOverrideEnabled", {"enabled": True, "type": type})
        reading = {"xyz": {"x": x, "y": 2 * x, "z": 3 * x}}
        devtools.send("Emulation.setSensorOverrideReadings", {"type": type, "reading": reading})
    with phone.expect_response(re.compile("/samples$")) as posted:
        join(phone, "Ann")
    sent = posted.value.request.post_data_json["x"][-1]
    assert sent == pytest.approx([2, 4, 6, 0.5, 1, 1.5], abs=0.01)
    expect(badge(phone)).to_have_text("Listening")

    phone.reload()
    expect(phone.get_by_label("Your name")).to_have_value("Ann")
    join(phone, "ANN")
    (member,) = service.http.get(f"/v1/groups/{group}").json()["members"]
    assert service.view(member)["name"] == "ANN"


def test_a_phone_that_cannot_take_part_is_told_why_and_joins_nothing(service, new_page):
    group = service.create("groups")["id"]
    link = service.create("invites", group_id=group)["url"]
    phone = new_page(link, sensors(answer="denied"), **IPHONE)
    phone.get_by_label("Your name").fill("Ann")
    phone.get_by_role("button", name="Join").tap()
    expect(phone.get_by_text("Motion access was refused")).to_contain_text("until it is restarted")
    assert service.http.get(f"/v1/groups/{group}").json()["members"] == []

    expired = service.create("invites", group_id=group, expires_in=0.001)["url"]
    for address, words in {expired: "has expired", link[:-3]: "not valid"}.items():
        phone.goto(address)
        expect(phone.get_by_role("alert")).to_contain_text(words)
    phone.add_init_script("Object.defineProperty(window, 'isSecureContext', { value: false })")
    phone.goto(link)
    expect(phone.get_by_role("alert")).to_contain_text("HTTPS")
