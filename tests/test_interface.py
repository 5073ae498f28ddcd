import runpy

from tests.service.harness import ROOT


def test_everything_that_was_released_is_still_there():
    released = (ROOT / "tests/released_interface.txt").read_text().splitlines()
    today = runpy.run_path(ROOT / "scripts/list_interface.py")["facts"]()
    assert len(released) > 500
    assert sorted(set(released) - set(today)) == []
