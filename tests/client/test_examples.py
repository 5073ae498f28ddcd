import runpy
import subprocess

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from tests.client.conftest import KEY
from tests.service.harness import PATIENCE, ROOT, program

pytestmark = pytest.mark.usefixtures("environment")


def node(*arguments):
    flags = ["--experimental-websocket", "--no-warnings"]
    return {"args": [program("node"), *flags, *arguments], "cwd": ROOT}


def run_node(*arguments):
    return subprocess.check_output(**node(*arguments), text=True, timeout=PATIENCE).splitlines()


def test_the_streaming_example_locks_on(capsys):
    runpy.run_path(ROOT / "examples/stream.py")
    lines = capsys.readouterr().out.splitlines()
    assert "listening" in lines[0]
    assert "tracking" in lines[-1]


def test_the_two_people_are_in_step_and_then_opposed(capsys):
    runpy.run_path(ROOT / "examples/two_people.py")
    rows = {line.split()[0]: line.split()[1:] for line in capsys.readouterr().out.splitlines()}
    for time, lag in ("18", 0), ("40", np.pi):
        true, measured, locking = map(float, rows[time])
        assert (true, abs(measured)) == pytest.approx((lag, lag), abs=0.2)
        assert locking > 0.95


def test_the_javascript_example_follows_its_circle():
    *_, before, last = (float(line.split()[-1]) for line in run_node("examples/stream.mjs")[-2:])
    assert (last - before) % (2 * np.pi) == pytest.approx(5 * 0.5, abs=0.1)


def test_javascript_fetches_lost_replies(client, flaky_url):
    id = client.create_session(2.0).id
    script = """
    import { Stream } from "./examples/rope.mjs";
    const stream = await Stream.open(process.argv[1], { token: process.env.ROPE_API_KEY });
    for (let k = 0; k < 40; k++) console.log((await stream.send(k, Math.sin(k))).t);
    await stream.close();
    """
    url = f"ws{flaky_url[4:]}/v1/sessions/{id}/stream"
    assert run_node("--input-type=module", "-e", script, url) == [str(k) for k in range(40)]
    assert (client.session(id).samples, client.session(id).durable_seq) == (40, 40)


def test_javascript_gives_up_when_refused_and_bounds_its_buffer(client):
    script = """
    import { Stream } from "./examples/rope.mjs";
    const [url, token] = process.argv.slice(1), code = (error) => error.code;
    console.log(await Stream.open(url, { token: "wrong" }).catch(code));
    const stream = await Stream.open(url, { token, maxKept: 2 });
    const sent = [0, 1, 2].map((t) => stream.send(t, 0).then(({ type }) => type, code));
    console.log(...(await Promise.all(sent)));
    await stream.close();
    """
    url = client.create_session(2.0).stream_url
    lines = run_node("--input-type=module", "-e", script, url, KEY)
    assert lines == ["unauthorized", "phase phase buffer_full"]


def test_the_javascript_client_runs_in_a_browser_on_a_token(client):
    token = client.create_token(session_id=client.create_session(2.0).id, scope="stream")
    script = """async ([source, url]) => {
        const module = URL.createObjectURL(new Blob([source], { type: "text/javascript" }));
        const stream = await (await import(module)).Stream.open(url);
        const t = Float64Array.from({ length: 1000 }, (_, i) => i / 100);
        const reply = await stream.send(t, t.map((s) => Math.sin(2 * Math.PI * s)));
        await stream.close();
        return reply.period.at(-1);
    }"""
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=program("chromium"), args=quiet) as browser,
    ):
        page = browser.new_page()
        page.goto(f"{client.url}/healthz")
        period = page.evaluate(script, [(ROOT / "examples/rope.mjs").read_text(), token.url])
    assert period == pytest.approx(1, abs=0.02)
