"""The npm package: its own tests in Node, and its packed form in Node, TypeScript and Chromium."""

import os
import shutil
import subprocess
import tarfile

import pytest
from playwright.sync_api import sync_playwright

from tests.client.conftest import KEY, node, run_node
from tests.service.harness import PATIENCE, ROOT, program

pytestmark = pytest.mark.usefixtures("environment")


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """A folder whose node_modules holds what `npm pack` built."""
    folder = tmp_path_factory.mktemp("project")
    pack = [program("npm"), "pack", "--offline", "--silent", "--pack-destination", folder]
    name = subprocess.check_output(pack, cwd=ROOT / "js", text=True).strip()
    with tarfile.open(folder / name) as archive:
        archive.extractall(folder / "node_modules", filter="data")
    (folder / "node_modules/package").rename(folder / "node_modules/rope-client")
    return folder


def test_the_packages_own_tests_pass(flaky_url, monkeypatch):
    monkeypatch.setenv("FLAKY_URL", flaky_url)
    command = node("--test-reporter=tap", "js/test/client.test.mjs")
    done = subprocess.run(**command, capture_output=True, text=True, timeout=4 * PATIENCE)
    assert (done.returncode, "# fail 0" in done.stdout) == (0, True), done.stdout + done.stderr


def test_lost_replies_are_fetched(client, flaky_url):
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


def test_the_package_gives_up_when_refused_and_bounds_its_buffer(client, project):
    script = """
    import { Stream } from "rope-client";
    const [url, token] = process.argv.slice(1), code = (error) => error.code;
    console.log(await Stream.open(url, { token: "wrong" }).catch(code));
    const stream = await Stream.open(url, { token, maxKept: 2 });
    const sent = [0, 1, 2].map((t) => stream.send(t, 0).then(({ type }) => type, code));
    console.log(...(await Promise.all(sent)));
    await stream.close();
    """
    url = client.create_session(2.0).stream_url
    lines = run_node("--input-type=module", "-e", script, url, KEY, cwd=project)
    assert lines == ["unauthorized", "phase phase buffer_full"]


def test_the_types_compile(project):
    compiler = ROOT / "js/node_modules/typescript/bin/tsc"
    if not compiler.exists():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs `npm install` in js/")
    shutil.copy(ROOT / "js/test/types.mts", project)
    options = ["--strict", "--noEmit", "--skipDefaultLibCheck", "--module", "nodenext"]
    done = subprocess.run(**node(compiler, *options, "types.mts", cwd=project), capture_output=True)
    assert (done.returncode, done.stdout.decode()) == (0, "")


def test_a_browser_streams_and_watches_on_tokens_that_it_renews(client):
    id = client.create_session(2.0).id
    expired = client.create_token(session_id=id, scope="stream", expires_in=0.001)
    fresh = client.create_token(session_id=id, scope="stream").token
    script = """async ([source, id, url, fresh]) => {
        const module = URL.createObjectURL(new Blob([source], { type: "text/javascript" }));
        const { Client, Stream } = await import(module);
        const token = async () => fresh;
        const updates = await new Client(location.origin, { token }).watchSession(id);
        const stream = await Stream.open(url, { token });
        const t = Float64Array.from({ length: 3000 }, (_, i) => i / 100);
        const reply = await stream.send(t, t.map((s) => Math.sin(2 * Math.PI * s)));
        await stream.close();
        for await (const { session } of updates) {
            if (session?.samples === t.length) return [reply.period.at(-1), session.period];
        }
    }"""
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=program("chromium"), args=quiet) as browser,
    ):
        page = browser.new_page()
        page.goto(f"{client.url}/healthz")
        source = (ROOT / "examples/rope.mjs").read_text()
        periods = page.evaluate(script, [source, id, expired.url, fresh])
    assert periods == pytest.approx([1, 1], abs=0.02)
