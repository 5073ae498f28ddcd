"""Use a library of the `files` extra: explain its absence, its errors and its warnings."""

import importlib
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from typing import Any

from rope_engine.errors import InputError
from rope_engine.recording.table import printable, refusal

SHOWN_WARNINGS = 3


@contextmanager
def library(module: str, kind: str, notes: list[str]) -> Iterator[Any]:
    """Yield the module that reads `kind` of file. The errors that it logs become notes."""
    logger, logged = logging.getLogger(module), BufferingHandler(capacity=1000)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they are about fields that ROPE doesn't use
        try:
            imported = importlib.import_module(module)
        except ImportError as error:
            raise InputError(
                f'reading {kind} needs the files extra: pip install ".[files]" in ROPE\'s folder, '
                f"or pip install {module.partition('.')[0].replace('_', '-')}",
                field="path",
                code="missing_extra",
            ) from error
        handlers, logger.handlers = logger.handlers, [logged]  # some would print by themselves
        try:
            yield imported
        except InputError:
            raise
        except Exception as error:  # these parsers raise whatever a bad byte leads to
            cause = printable(str(error)) or type(error).__name__
            raise refusal(f"it is damaged, or is not valid {kind} ({cause})") from error
        finally:
            logger.handlers = handlers
    errors = (record.getMessage() for record in logged.buffer if record.levelno >= logging.ERROR)
    notes += [f"Read in part: {printable(text)}" for text in dict.fromkeys(errors)][:SHOWN_WARNINGS]
