"""A real SQLite file that fills up, and one that is backed up while it is written."""

import re
import sqlite3
import sys
from contextlib import closing

import pytest

from service.errors import StoreRefused
from service.settings import Settings
from service.store import store_for
from service.store.base import Record
from tests.service.harness import ROOT, Process, eventually, in_thread
from tests.service.signals import batches, movement

MESSAGES = batches(*movement(), first_seq=1)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no limit on a file's size")
def test_a_full_file_is_named_and_can_be_restarted_on_read_and_emptied(tmp_path):
    service, ids = Process(tmp_path), []
    service.command = ["sh", "-c", 'ulimit -f 4096; exec "$@"', "sh", *service.command]  # 2 MiB

    def fill():
        refused = service.http.post("/v1/sessions", json={"tau_max": 2})
        if refused.is_success:
            ids.append(refused.json()["id"])
            refused = service.http.post(f"/v1/sessions/{ids[-1]}/samples", json=MESSAGES[0])
        return not refused.is_success and refused

    def complaint():
        return service.http.get("/readyz").json().get("detail", "")

    with service:
        while not (refused := fill()):
            pass
        assert (refused.status_code, "cannot grow" in refused.json()["detail"]) == (503, True)
        assert "cannot grow" in complaint()
        assert service.terminate() == 0
        service.is_ready = lambda: '"ready"' in service.log.read_text()
        service.log.write_text("")
        service.start()
        assert "cannot grow" in complaint()
        assert service.view(ids[0])["samples"] == 25
        for id in ids[:10]:
            assert service.http.delete(f"/v1/sessions/{id}").status_code == 204
        eventually(lambda: not complaint())
        assert not fill()


async def test_a_disk_that_is_nearly_full_keeps_room_for_deleting(tmp_path, monkeypatch):
    store = store_for(Settings(data_dir=tmp_path))
    await store.open()
    await store.create("baseline", old := Record("a", "ann", b""), bytes(2**20), 10, 0.0)
    with monkeypatch.context() as patch:
        patch.setattr("service.store.sqlite.room.RESERVE_BYTES", 2**60)
        with pytest.raises(StoreRefused, match="cannot grow"):
            await store.ping()
        with pytest.raises(StoreRefused, match="cannot grow"):
            await store.create("baseline", Record("b", "ann", b""), bytes(2**20), 10, 0.0)
        await store.delete("baseline", old)
    await store.ping()
    await store.close()


def test_the_documented_backup_of_a_running_service_restores(tmp_path):
    statement = re.search(r'"(VACUUM INTO .*?)"', (ROOT / "docs/deployment.md").read_text())[1]
    (copy := tmp_path / "copy").mkdir()
    with in_thread(tmp_path) as service, service.stream(id := service.session()) as socket:
        for message in [*MESSAGES, {"type": "flush"}]:
            socket.ask(message)
        with closing(sqlite3.connect(tmp_path / "rope.sqlite3")) as database:
            database.execute(statement.replace("copy.sqlite3", str(copy / "rope.sqlite3")))
        events = service.http.get(f"/v1/sessions/{id}/events?type=cycle").json()["items"]
    with in_thread(copy) as service:
        assert service.view(id)["last_seq"] == len(MESSAGES)
        assert service.http.get(f"/v1/sessions/{id}/events?type=cycle").json()["items"] == events
