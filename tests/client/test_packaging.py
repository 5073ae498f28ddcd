import json
import runpy
import subprocess
import sys
import tomllib
import zipfile
from typing import get_type_hints

import pytest
from hatchling.build import build_wheel

from rope_client import keywords
from service.wire import invites, rest
from tests.service.harness import ROOT

ALONE = """
import math, sys
sys.modules.update(dict.fromkeys(["fastapi", "numba", "rope_engine", "scipy", "service"]))
sys.path.insert(0, sys.argv[1])
import rope_client
assert rope_client.__file__.startswith(sys.argv[1])
t = [k / 100 for k in range(1000)]
with rope_client.Client() as client, client.stream(client.create_session(2.0).id) as stream:
    try:
        stream.send(t, "text")
    except rope_client.RopeError as error:
        print(error.field, stream.send(t, [math.sin(5 * s) for s in t]).status[-1])
"""


def wheel_of(project, folder, monkeypatch):
    monkeypatch.chdir(project)
    return folder / build_wheel(str(folder))


def test_the_light_wheel_streams_with_nothing_else_of_rope(environment, tmp_path, monkeypatch):
    light = wheel_of(ROOT / "rope_client", tmp_path, monkeypatch)
    printed = subprocess.check_output([sys.executable, "-I", "-c", ALONE, light], text=True)
    assert printed == "x tracking\n"
    with (
        zipfile.ZipFile(light) as part,
        zipfile.ZipFile(wheel_of(ROOT, tmp_path, monkeypatch)) as whole,
    ):
        ours = [{n for n in z.namelist() if n.startswith("rope_client/")} for z in (part, whole)]
    assert ours[0] == ours[1] >= {"rope_client/py.typed"}


def test_the_three_packages_agree_on_versions():
    whole, light = (
        tomllib.loads((folder / "pyproject.toml").read_text())["project"]
        for folder in (ROOT, ROOT / "rope_client")
    )
    javascript = json.loads((ROOT / "js/package.json").read_text())
    assert whole["version"] == light["version"] == javascript["version"]
    assert set(light["dependencies"]) <= set(whole["dependencies"])


def test_the_generated_models_are_current():
    for path, text in runpy.run_path(ROOT / "scripts/generate_clients.py")["files"]().items():
        assert path.read_text() == text, "run python scripts/generate_clients.py"


@pytest.mark.parametrize(
    ("options", "body", "positional"),
    [
        (keywords.SessionOptions, rest.SessionCreate, {"tau_max"}),
        (keywords.SessionChanges, rest.SessionPatch, set()),
        (keywords.GroupOptions, rest.GroupCreate, {"members"}),
        (keywords.GroupChanges, rest.GroupPatch, set()),
        (keywords.InviteOptions, invites.InviteCreate, set()),
    ],
)
def test_the_keywords_are_the_fields_of_their_routes(options, body, positional):
    assert set(get_type_hints(options)) | positional == set(body.model_fields)
