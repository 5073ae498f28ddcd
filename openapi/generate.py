"""Write openapi.json and asyncapi.json beside this file, from the service's routes and models."""

from pathlib import Path

from service.api import specs
from service.app import create_app

for name, text in specs.files(create_app()).items():
    Path(__file__).with_name(name).write_text(text, encoding="utf-8")
