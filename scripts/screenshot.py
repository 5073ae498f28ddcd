"""Remake docs/images/live-page.png from `rope demo`. Needs the dev extra and Chromium on PATH."""

import io
import shutil
import subprocess
import sys
from pathlib import Path

from PIL import Image
from playwright.sync_api import expect, sync_playwright

IMAGE = Path(__file__).resolve().parents[1] / "docs/images/live-page.png"
VIEWPORT = {"width": 1280, "height": 1010}
HISTORY_MS = 12_000  # until the signal fills its chart


def main() -> None:
    chromium = shutil.which("chromium") or sys.exit("Chromium is not on PATH.")
    command = [sys.executable, "-m", "service", "demo", "--no-browser", "--port", "0"]
    command += ["--duration", "120"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-lcd-text"])
        page = browser.new_page(viewport=VIEWPORT)
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
            try:
                page.goto(next(line for line in demo.stdout if "Live page" in line).split()[-1])
                page.locator("nav").get_by_role("link", name="Dancer 1").click()
                page.mouse.move(0, 0)
                page.wait_for_timeout(HISTORY_MS)
                expect(page.locator("[data-ref=phase]")).to_contain_text("1.", timeout=60_000)
                shot = page.screenshot()
            finally:
                demo.terminate()
    IMAGE.parent.mkdir(exist_ok=True)
    Image.open(io.BytesIO(shot)).save(IMAGE, optimize=True)
    print(f"{IMAGE}: {IMAGE.stat().st_size // 1000} KB")


if __name__ == "__main__":
    main()
