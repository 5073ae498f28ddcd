"""Import a library of the `lab` extra, or explain its absence."""

import importlib
from typing import Any

from rope_engine.errors import InputError


def lab_library(module: str, flag: str) -> Any:
    try:
        return importlib.import_module(module)
    except (ImportError, RuntimeError) as error:  # pylsl raises the second if liblsl is missing
        raise InputError(
            f'{flag} needs the lab extra: pip install ".[lab]" in ROPE\'s folder ({error})',
            code="missing_extra",
        ) from error
