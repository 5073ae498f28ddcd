"""What the page's tests share: signals to show, and ways to read the page."""

import csv
import io
import json
import math
import threading
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
from playwright.sync_api import expect

from rope_client import Client

MARKUP = "<img src=x onerror=alert(1)><script>alert(2)</script>\"'&amp; {{x}} " + "W" * 90
PHONE = {"viewport": {"width": 360, "height": 700}, "is_mobile": True, "has_touch": True}
IPHONE = PHONE | {"user_agent": "Mozilla/5.0 (iPhone; CPU iPhone OS 18_0 like Mac OS X)"}
PERIOD = 1.25
SWING = 1.0  # seconds: an emulated phone's period


@contextmanager
def circling(service, lags, channels=2, key=None):
    """Stream circles into sessions, each `lag` radians behind, five times as fast as life."""
    stop = threading.Event()

    def feed():
        with Client(service.url, key) as client, ExitStack() as stack:
            streams = {id: stack.enter_context(client.stream(id)) for id in lags}
            t = np.arange(-300, 0) / 50
            while not stop.wait(0.04):
                for id, stream in streams.items():
                    stream.send(t, circle(math.tau * t / PERIOD - lags[id], channels))
                t = t[-1] + np.arange(1, 11) / 50

    thread = threading.Thread(target=feed)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def circle(phase, channels=2):
    return np.cos(phase[:, None] - np.arange(channels) * 1.3)


def loop():
    """A baseline's positions, for what `circling` sends."""
    return circle(np.linspace(0, math.tau, 32, endpoint=False)).tolist()


def upload(service, id, t, lag=0.0):
    x = circle(math.tau * t / PERIOD - lag)
    service.http.post(f"/v1/sessions/{id}/samples", json={"t": t.tolist(), "x": x.tolist()})


def sensors(lag=0.0, period=SWING, answer="granted"):
    source = (Path(__file__).parent / "emulated_phone.js").read_text().rstrip().removesuffix(";")
    return f"({source})({json.dumps({'period': period, 'lag': lag, 'answer': answer})});"


def join(phone, name):
    phone.get_by_label("Your name").fill(name)
    phone.locator("form button").tap()
    expect(phone.get_by_role("button", name="Stop")).to_be_visible()


def hurry(page, seconds):
    """Put a fake clock forward. It misses a jump that comes while one of its timers runs."""
    until = page.evaluate("performance.now()") + 1000 * seconds
    while (left := until - page.evaluate("performance.now()")) > 0:
        page.clock.fast_forward(math.ceil(left))


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def badge(page):
    return page.get_by_role("status").first


def figure(page, name):
    return page.locator(f"[data-ref={name}]").first


def shows_the_current_point(canvas):
    """Whether the canvas holds the orange that marks now."""
    return canvas.evaluate("""canvas => {
        if (!canvas.width || !canvas.height) return false;
        const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
        return new Uint32Array(data.buffer).includes(0xff1a71e8);
    }""")


def fits_the_screen(page):
    return page.evaluate("document.documentElement.scrollWidth") <= PHONE["viewport"]["width"]


def downloaded(page):
    """Press the History card's button. Return the file's name and its rows."""
    with page.expect_download() as download:
        page.get_by_role("button", name="Download CSV").click()
    text = download.value.path().read_text("utf-8-sig")
    return download.value.suggested_filename, list(csv.DictReader(io.StringIO(text)))
