"""Each cycle's record, a set's summary, the curves, and their settings."""

import math
import re

import numpy as np
from playwright.sync_api import expect

from tests.web.pages import MARKUP, PERIOD, PHONE, circle, fits_the_screen, loop, press


def send(service, id, t, size):
    x = size * circle(math.tau * t / PERIOD) * [1, 10]
    service.http.post(f"/v1/sessions/{id}/samples", json={"t": t.tolist(), "x": x.tolist()})


def test_records_curves_and_summaries_are_shown(service, new_page):
    positions = (np.array(loop()) * [1, 10]).tolist()
    movement = service.create("baselines", positions=positions, name=MARKUP)["id"]
    id, t = service.session(baseline_ids=[movement]), np.arange(750) / 50
    send(service, id, t, 4)
    page = new_page(f"{service.url}/#/sessions/{id}", **PHONE)
    cycles = page.get_by_label("Latest cycles")
    newest = cycles.locator("tbody tr").first
    expect(newest.locator("[data-ref=movement]")).to_have_text(MARKUP)
    expect(newest.locator("[data-ref=high]")).to_have_text(re.compile(r"^(4|3\.9\d*)$"))
    cycles.get_by_label("Measured channel").select_option("Channel 1")
    expect(newest.locator("[data-ref=high]")).to_have_text(re.compile(r"^(40|39\.\d)$"))
    curve = page.get_by_label("Mean curve")
    expect(curve).to_contain_text(re.compile(r"SD of \d+ regular cycles"))
    expect(curve.locator("canvas")).to_be_visible()

    send(service, id, 30 + t, 3)
    expect(newest.locator("[data-ref=high]")).to_have_text(re.compile(r"^(30|29\.\d)$"))
    page.get_by_label("Period").select_option("Last hour")
    summary = page.get_by_label("Summary of the set")
    expect(summary).to_contain_text(re.compile(r"Range, channel 1(6\d|59)"))
    page.get_by_label("Set", exact=True).select_option(index=1)
    expect(summary).to_contain_text(re.compile(r"Range, channel 1(80|7\d)"))
    expect(summary).to_contain_text(re.compile(r"RMSSD[\d.]+ ms"))
    assert fits_the_screen(page)


def test_their_settings_are_shown_and_changed(service, new_page):
    squat, lunge = (
        service.create("baselines", positions=loop(), name=name)["id"]
        for name in ("Squat", "Lunge")
    )
    id = service.session(baseline_ids=[squat], cues=[1.5])
    page = new_page(f"{service.url}/#/sessions/{id}")
    page.get_by_text("More settings").click()
    movements = page.get_by_label("Movements")
    expect(movements.locator("option:checked")).to_have_text(["Squat (2 channels)"])
    expect(page.get_by_label("cues:")).to_have_value("1.5")
    movements.select_option([squat, lunge])
    page.get_by_label("zero: where").select_option("rest")
    for label, value in {"measure:": "1", "cues:": "0, 3.14", "cue_ahead": "0.3"}.items():
        page.get_by_label(label).fill(value)
    press(page, "Apply")
    expect(page.get_by_text("Applied.")).to_be_visible()
    view = service.view(id)
    assert sorted(view["baseline_ids"]) == sorted([squat, lunge])
    expected = {"zero": "rest", "measure": [1], "cues": [0, 3.14], "cue_ahead": 0.3}
    assert {name: view[name] for name in expected} == expected
    movements.select_option([])
    for label in "measure:", "cues:":
        page.get_by_label(label).fill("")
    press(page, "Apply")
    expect(page.get_by_text("Applied.")).to_be_visible()
    assert [service.view(id)[name] for name in ("measure", "cues", "baseline_ids")] == [
        None,
        [],
        [],
    ]
