"""The live page with many records, changing groups, and things that go wrong."""

import re

import numpy as np
from playwright.sync_api import expect

from rope_client import Client
from service.demo.dancers import Dancers
from tests.service.harness import eventually, in_thread
from tests.web.pages import (
    PHONE,
    badge,
    circling,
    figure,
    fits_the_screen,
    hurry,
    loop,
    press,
    shows_the_current_point,
    upload,
)

DATE = re.compile(r"[A-Z][a-z]{2} \d+, \d+:\d\d")


def test_sessions_are_found_by_search_and_told_apart(service, new_page):
    ids = [service.session(name="Joanna") for _ in range(2)]
    for name, id in zip(("Monday", "Tuesday"), ids, strict=True):
        service.create("groups", name=name, members=[id])
    for number in range(100):
        service.session(name=f"Other {number}")
    page = new_page(service.url)
    page.get_by_label("Search").fill("ANN")
    expect(page.locator("#sessions li")).to_contain_text([DATE] * 2)
    expect(page.locator("#sessions li bdi")).to_have_text(["Joanna"] * 2)
    expect(page.get_by_text("No group matches")).to_be_visible()

    press(page, "New group")
    page.get_by_label("Other 99").check()
    page.get_by_label("Find a session").fill("oann")
    choices = page.locator("dialog .choices label")
    expect(choices).to_have_text([re.compile(f"{DATE.pattern}.*{day}") for day in ("Tue", "Mon")])
    choices.last.click()
    press(page, "Create")
    expect(page.locator(".members tbody th")).to_have_text(["Other 99", "Joanna"])


def test_a_baseline_is_captured_seen_renamed_and_deleted(service, new_page):
    id = service.session(name="Ann")
    upload(service, id, np.arange(400) / 50)
    page = new_page(f"{service.url}/#/sessions/{id}", **PHONE)
    for name in "Ann", "Ann 2":
        press(page, "Capture")
        expect(page.get_by_text(f"Captured {name}.")).to_be_visible()
    baseline = service.http.get("/v1/baselines").json()["items"][0]["id"]
    service.http.patch(f"/v1/sessions/{id}", json={"baseline_id": baseline})
    page.get_by_role("link", name="All groups").click()
    page.get_by_role("link", name="Ann 2").click()
    eventually(lambda: shows_the_current_point(figure(page, "loop")))
    expect(page.get_by_role("region", name="Used by").get_by_role("link")).to_contain_text(["Ann"])
    assert fits_the_screen(page)
    page.get_by_role("textbox", name="Name").fill("Squat")
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", name="Squat")).to_be_visible()
    press(page, "Delete baseline")
    expect(page.get_by_role("dialog")).to_contain_text("used by 1 session (Ann)")
    press(page, "Delete")
    expect(page.locator("#baselines li bdi")).to_have_text(["Ann"])
    page.locator("#sessions a").click()
    expect(page.locator("[name=baseline_id] :checked")).to_contain_text("a deleted baseline")


def test_a_groups_colours_name_and_past_stay_true(service, new_page):
    baseline = service.create("baselines", positions=loop())["id"]
    a, b, c = (service.session(name=name, baseline_id=baseline) for name in ("Ann", "Bob", "Bob"))
    group = service.create("groups", name="Monday", members=[a, b, c], clock="shared")["id"]
    page = new_page(f"{service.url}/#/groups/{group}")

    def colours(place):
        return page.locator(f"{place} .dot").evaluate_all("dots => dots.map((d) => d.style.color)")

    with circling(service, {a: 0, b: 1, c: 1}):
        expect(page.locator(".members tbody th")).to_have_text(
            ["Ann", "Bob · no. 2", "Bob · no. 3"]
        )
        expect(figure(page, "lagMs")).to_have_text(re.compile(r"\+1[2-4]\d"))
        expect(figure(page, "scale")).to_contain_text(re.compile(r"π is about 6[1-4]0 ms"))
        expect(page.get_by_text("half a cycle off")).to_be_visible()
        before = colours(".members")
        eventually(lambda: service.http.get(f"/v1/groups/{group}/history").json()["t"])
        change = {"remove": [a], "name": "Tuesday", "clock": "separate"}
        service.http.patch(f"/v1/groups/{group}", json=change)
        expect(page.get_by_role("heading", name="Tuesday")).to_be_visible()
        expect(page.get_by_text("Lags rest on estimated clocks")).to_be_visible()
    assert colours(".members") == before[1:]
    service.http.patch(f"/v1/groups/{group}", json={"clock": "shared"})
    page.reload()
    eventually(lambda: colours(".legend") == before)

    press(page, "Delete group")
    expect(page.get_by_role("dialog")).to_contain_text("history is deleted with it")
    page.goto(f"{service.url}/#/sessions/{a}")
    expect(page.get_by_role("dialog")).to_have_count(0)
    press(page, "Delete session")
    expect(page.get_by_role("dialog")).to_contain_text("the history of 1 group (Tuesday)")
    page.go_back()
    expect(page.get_by_role("dialog")).to_have_count(0)


def test_the_settings_say_only_what_is_true(service, network, new_page):
    id = service.session()
    page = new_page(f"{network.url}/#/sessions/{id}", fake_clock=True)
    form = page.get_by_role("form", name="Settings")
    output, tau_max = form.locator("output"), form.get_by_label("tau_max")
    tau_max.fill("2000")
    expect(form).to_contain_text("For 2000 milliseconds, enter 2.")
    press(page, "Apply")
    expect(output).to_contain_text("Applied.")
    upload(service, id, np.arange(50) / 50)
    expect(figure(page, "about")).to_contain_text("If you meant milliseconds")
    tau_max.fill("3")
    expect(output).to_be_empty()

    form.get_by_text("More settings").click()
    form.get_by_label("reference").fill("x")
    form.get_by_text("More settings").click()
    press(page, "Apply")
    expect(output).to_contain_text("reference: Give channel numbers")
    expect(form.get_by_label("reference")).to_be_focused()
    form.get_by_label("reference").fill("")

    network.state = "stalled"
    press(page, "Apply")
    tau_max.fill("4")
    press(page, "Apply")
    network.state = "up"
    expect(output).to_contain_text("Applied.")
    assert (service.view(id)["tau_max"], tau_max.input_value()) == (4, "4")

    network.state = "cut"
    press(page, "Apply")
    expect(output).to_have_text("The service can't be reached.")
    hurry(page, 5)
    expect(page.locator("#trouble")).to_contain_text("can't be reached")
    network.state = "up"
    hurry(page, 5)
    expect(page.get_by_text("can't be reached")).to_have_count(0)


def test_uploaded_sets_are_in_order_and_stay_when_history_is_off(service, new_page):
    id = service.session()
    for start, seconds in (0, 10), (100, 40), (200, 20):
        upload(service, id, start + np.arange(50 * seconds) / 50)
    still = {"t": list(220 + np.arange(200) / 50), "x": [[1, 0.3]] * 200}
    assert service.http.post(f"/v1/sessions/{id}/samples", json=still).is_success
    service.http.patch(f"/v1/sessions/{id}", json={"history": False})
    page = new_page(f"{service.url}/#/sessions/{id}")
    expect(page.get_by_text("History is turned off")).to_be_visible()
    starts = [re.compile(rf"^({each}) s$") for each in ("199|20.", "99|10.", r"-?\d")]
    expect(page.locator(".sets tbody [data-ref=start]")).to_have_text(starts)
    press(page, "Capture")
    expect(page.get_by_text("captured only while the session is tracking")).to_be_visible()


def test_nothing_of_one_key_is_left_for_the_next(tmp_path, new_page):
    first, second = "the-first-key-0123456789", "the-second-key-0123456789"
    with in_thread(tmp_path, key=first, api_keys=[first, second]) as service:
        id = service.session(name="Private")
        page = new_page(f"{service.url}/#/try")

        def enter(key):
            page.get_by_label("API key").fill(key)
            page.keyboard.press("Enter")

        def count():
            return len(service.http.get("/v1/sessions").json()["items"])

        enter(first)
        press(page, "Draw for me")
        expect(badge(page)).to_have_text("Listening")
        assert count() == 2
        press(page, "Forget key")
        eventually(lambda: count() == 1)
        enter(first)
        page.get_by_role("link", name="Private").click()
        expect(page).to_have_title("Private · ROPE")

        # As when the service's keys have been changed.
        page.route("**/v1/baselines?*", lambda route: route.fulfill(status=401, json={}), times=1)
        enter(second)
        expect(page.locator("main").get_by_role("alert")).to_contain_text("belongs to another key")
        assert page.url.endswith(id)
        assert not re.search("Private|/v1/", page.title() + page.inner_text("body"))


def test_the_demo_says_that_it_is_simulated_and_when_it_has_ended(service, network, new_page):
    with Client(service.url) as client:
        page = new_page(f"{network.url}/#/groups/{Dancers(client).group}", fake_clock=True)
    expect(page.get_by_role("heading", name="Simulated dancers")).to_be_visible()
    expect(figure(page, "details")).to_contain_text("simulated")
    network.state = "cut"
    hurry(page, 5)
    expect(badge(page)).to_have_text("Demo ended")
    expect(page.locator("#trouble")).to_contain_text("The demo has ended")
