import asyncio
from contextlib import aclosing

import numpy as np
import pytest

from rope_client import AsyncClient, ClientError, InputError, Refused, Unreachable, models
from rope_engine import PhaseEstimator
from service.server import running
from service.settings import Settings
from tests.client.conftest import KEY
from tests.client.test_stream import BLOCKS, T, X, assert_same
from tests.service.harness import PATIENCE, free_port


async def test_rest_calls_lists_and_watching(async_client):
    made = await asyncio.gather(*(async_client.create_session(2.0, name="aio") for _ in range(3)))
    assert {each.id async for each in async_client.sessions(name="aio")} == {s.id for s in made}
    async with aclosing(async_client.watch_session(made[0].id)) as updates:
        assert isinstance(await anext(updates), models.SessionState)
        await async_client.delete_session(made[0].id)
        with pytest.raises(Refused, match="deleted"):
            _ = [update async for update in updates]


async def test_sends_keep_their_order_through_breaks(client, flaky_url):
    id, expected = client.create_session(2.0).id, PhaseEstimator(2.0).process(T, X)
    async with AsyncClient(flaky_url, KEY) as flaky, flaky.stream(id) as stream:
        replies = await asyncio.gather(*(stream.send(T[block], X[block]) for block in BLOCKS))
        assert stream.reconnects >= 5
    assert_same(np.concatenate([reply.phase for reply in replies]), expected.phase)
    uncertainty = np.concatenate([reply.uncertainty for reply in replies])
    np.testing.assert_allclose(uncertainty, expected.uncertainty, atol=1e-5)
    assert (client.session(id).samples, client.session(id).durable_seq) == (len(T), len(BLOCKS))


async def test_a_callback_may_fail_or_await_the_stream(async_client, caplog):
    cycles = []

    async def on_event(event):
        if event.type == "status":
            raise RuntimeError("the app's own fault")
        await stream.flush()
        cycles.append(event.cycle)

    id = (await async_client.create_session(2.0)).id
    async with async_client.stream(id, on_event=on_event) as stream:
        await stream.send(T, X)
        ended = await stream.finish()
    assert cycles == list(range(1, ended.cycle + 1)) != []
    assert "the app's own fault" in caplog.text


async def test_bad_input_and_cancellation_leave_the_stream_open(async_client):
    id = (await async_client.create_session(2.0)).id
    stream = await async_client.stream(id)
    begun, waiting = (asyncio.create_task(stream.send(T[b], X[b])) for b in BLOCKS[:2])
    await asyncio.sleep(0)
    waiting.cancel()
    begun.cancel()
    for x, error in (X[:5, :2], Refused), (X[:4], InputError):
        with pytest.raises(error):
            await stream.send(T[:5], x)
    assert (await stream.send(T[BLOCKS[1]], X[BLOCKS[1]])).stale == 0
    await stream.close()
    assert (await async_client.session(id)).samples == 2 * len(BLOCKS[0])
    with pytest.raises(ClientError, match="closed"):
        await stream.send(T, X)


async def test_what_ends_an_idle_stream_is_raised_by_the_next_call(async_client):
    id = (await async_client.create_session(2.0)).id
    async with async_client.stream(id) as old, async_client.stream(id) as new:
        await new.send(T[:50], X[:50])
        with pytest.raises(Refused) as refusal:
            await old.send(T, X)
    assert refusal.value.code == "taken_over"


async def test_a_wrong_address_or_key_fails_at_once(service):
    nowhere = f"http://127.0.0.1:{free_port()}"
    for url, error in (nowhere, Unreachable), (service.url, Refused):
        async with AsyncClient(url, "wrong", retry_for=3600) as client:
            for attempt in client.session("any"), client.stream("any"), client.streams():
                with pytest.raises(error):
                    await attempt


async def test_a_backends_socket_outlives_a_long_outage(tmp_path):
    port = free_port()
    async with AsyncClient(f"http://127.0.0.1:{port}", retry_for=0.3) as client:
        with running(Settings(port=port, data_dir=tmp_path)):
            id = (await client.create_session(2.0)).id
            streams = await client.streams()
            await streams.send(id, T[:1000], X[:1000])
            await streams.flush()
        with pytest.raises(Unreachable):
            await streams.send(id, T[1000:], X[1000:])
        with running(Settings(port=port, data_dir=tmp_path)):
            async with asyncio.timeout(PATIENCE):
                while not streams.reconnects:
                    await asyncio.sleep(0.02)
            reply = await streams.send(id, T[1000:], X[1000:])
            await streams.close()
    assert_same(reply.phase, PhaseEstimator(2.0).process(T, X).phase[1000:])


async def test_a_self_signed_certificate_is_trusted_only_when_named(tmp_path):
    with running(Settings(port=0, data_dir=tmp_path, https=True)) as url:
        async with AsyncClient(url) as wary:
            with pytest.raises(Unreachable, match="certificate"):
                await wary.create_session(2.0)
        async with AsyncClient(url, verify=tmp_path / "tls/cert.pem") as client:
            id = (await client.create_session(2.0)).id
            async with client.stream(id) as stream:
                assert (await stream.send(T, X)).status[-1] == "tracking"
