import pytest
from playwright.sync_api import expect, sync_playwright

from tests.service.harness import PATIENCE, in_thread, program
from tests.web.network import network_to

expect.set_options(timeout=1000 * PATIENCE)

# Drawing without a graphics card is most of a page's cost.
FEW_FRAMES = "requestAnimationFrame = (draw) => setTimeout(() => draw(performance.now()), 150)"


# Not for the whole session: Playwright holds this thread's event loop, which async tests need.
@pytest.fixture(scope="module")
def browser():
    chromium = program("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        yield browser
        browser.close()


@pytest.fixture
def service(tmp_path):
    with in_thread(tmp_path) as running:
        yield running


@pytest.fixture
def network(service):
    with network_to(service) as relay:
        yield relay


@pytest.fixture
def new_page(browser):
    """Opens pages. A script's error, a breach of the policy or a foreign request fails the test."""
    faults, contexts = [], []

    def heard(message):
        # The browser also logs each refused or failed request, which some tests cause.
        network = message.text.startswith(("Failed to load resource", "WebSocket connection to"))
        if message.type == "error" and not network:
            faults.append(message.text)

    def requested(request):
        if not request.url.startswith(
            ("http://127.0.0.1:", "https://127.0.0.1:", "data:", "blob:")
        ):
            faults.append(request.url)

    def open_page(url, script=None, every_frame=False, fake_clock=False, **options):
        contexts.append(browser.new_context(ignore_https_errors=True, **options))
        page = contexts[-1].new_page()
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", heard)
        page.on("request", requested)
        if fake_clock:  # it runs as usual, and `page.clock` can hurry it
            page.clock.install()
        if not every_frame:
            page.add_init_script(FEW_FRAMES)
        if script:
            page.add_init_script(script)
        page.goto(url)
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert faults == []
