"""The published descriptions are current, and the service keeps to them."""

import subprocess
import sys
from pathlib import Path

import jsonschema_rs
import pytest

from service.api import specs
from service.app import create_app
from service.settings import Settings
from tests.service.harness import ROOT, in_thread
from tests.service.signals import batches, movement


@pytest.mark.parametrize("name", ["openapi.json", "asyncapi.json"])
def test_the_files_are_current(name):
    fresh = specs.files(create_app(Settings()))[name]
    current = (ROOT / "openapi" / name).read_text(encoding="utf-8") == fresh
    assert current, "stale: run python openapi/generate.py"


def conforms(channel, message):
    """Whether a message is one that the channel describes, with no field that it does not."""
    document = specs.asyncapi()
    for reference in document["operations"][f"{channel}Send"]["messages"]:
        schema = document["components"]["schemas"][reference["$ref"].split("/")[-1]]
        closed = schema | {"additionalProperties": False, "components": document["components"]}
        if jsonschema_rs.is_valid(closed, message):
            return True
    return False


def test_every_socket_message_fits_the_asyncapi(service):
    t, x = movement(8)
    ids = [service.session(), service.session()]
    group = service.create("groups", members=ids, clock="shared", silence=600)["id"]
    messages = [{"t": -0.02, "x": [0, 0, None]}, *batches(t, x, 100, first_seq=3)]
    with (
        service.stream(ids[0]) as stream,
        service.socket(f"/v1/sessions/{ids[0]}/watch") as watch,
        service.socket(f"/v1/groups/{group}/watch?ratio={ids[0]}:{ids[1]}") as group_watch,
    ):
        for message in [*messages, messages[-1], {"t": 7, "x": [0, 0, 0]}, "{", {"type": "flush"}]:
            stream.send(message)
        seen = {
            "stream": (stream, stream.receive("durable")),
            "sessionWatch": (watch, watch.until("session", lambda m: m["loop"])),
            "groupWatch": (group_watch, group_watch.until("group", lambda m: m["t"])),
        }
    types = set()
    for channel, (socket, last) in seen.items():
        for message in (socket.ready, *socket.skipped, last):
            assert conforms(channel, message), message
            types.add(message["type"])
    assert types >= {"phase", "status", "cycle", "error", "signal", "session", "group"}
    assert not conforms("stream", {"type": "durable", "durable_seq": 1, "surprise": 1})


def test_schemathesis_finds_no_server_error_and_no_mismatch(tmp_path):
    checks = [
        "not_a_server_error",
        "status_code_conformance",
        "content_type_conformance",
        "response_headers_conformance",
        "response_schema_conformance",
        "negative_data_rejection",
        "use_after_free",
        "ensure_resource_availability",
        "unsupported_method",
    ]
    with in_thread(tmp_path / "data") as service:
        # Real ids, or nearly every call would end at 404.
        ids = {
            "sessions": service.session(),
            "groups": service.create("groups", members=[service.session()])["id"],
            "baselines": service.create("baselines", positions=[0, 1, 2, 1])["id"],
        }
        (tmp_path / "schemathesis.toml").write_text(
            '[checks.negative_data_rejection]\nexpected-statuses = ["4xx"]\n'  # 499 too
            + "".join(
                f'[[operations]]\ninclude-path-regex = "^/v1/{kind}/"\nexclude-method = "DELETE"\n'
                f'parameters = {{ "path.id" = "{id}" }}\n'
                for kind, id in ids.items()
            )
        )
        command = [
            Path(sys.executable).with_name("schemathesis"),
            "run",
            f"{service.url}/openapi.json",
        ]
        command += ["--checks", ",".join(checks), "--phases", "examples,coverage,fuzzing"]
        command += ["--max-examples", "10", "--seed", "1", "--suppress-health-check", "all"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
        assert done.returncode == 0, done.stdout[-8000:] + done.stderr
        assert service.metric('rope_http_responses_total{status="200"}') > 50


def test_every_entry_of_the_shared_socket_fits_the_asyncapi(service):
    id = service.session()
    packets = [*batches(*movement(6), 100, first_seq=1), {"t": 7, "x": [0, 0, 0], "y": 0}]
    with service.streams() as socket:
        assert conforms("streams", socket.ready)
        entries = socket.request("resume", [id, "nothing"])
        entries += socket.exchange([{"session": id, **p} for p in [*packets, {}, {"type": "end"}]])
        entries += socket.exchange([{}]) + socket.request("flush", [id])
        entries += socket.request("release", [id]) + socket.skipped
    schemas = specs.asyncapi()["components"]["schemas"]
    kinds = [
        schemas[k["$ref"].split("/")[-1]]
        for k in schemas["Replies"]["properties"]["replies"]["items"]["anyOf"]
    ]
    for entry in entries:
        assert any(
            jsonschema_rs.is_valid(k | {"additionalProperties": False}, entry) for k in kinds
        ), entry
    assert len({entry["type"] for entry in entries}) == 8
