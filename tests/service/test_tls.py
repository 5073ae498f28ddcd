"""HTTPS, with a given certificate or a self-signed one."""

import socket
import ssl
import stat
from datetime import timedelta
from types import SimpleNamespace

import httpx
import ifaddr
import pytest
from cryptography.hazmat.primitives import serialization
from websockets.client import ClientProtocol
from websockets.protocol import State
from websockets.uri import parse_uri

from service import addresses, healthcheck, tls
from service.errors import StartupError
from service.server import running
from service.settings import Settings
from tests.service.harness import Socket


def self_signed(folder, **settings):
    return tls.certificate(Settings(data_dir=folder, https=True, **settings))


@pytest.mark.parametrize("source", ["self-signed", "two files", "one file"])
def test_rest_and_sockets_work_for_a_client_that_checks_the_certificate(tmp_path, source):
    files = self_signed(tmp_path)
    both = tmp_path / "both.pem"
    both.write_bytes(files.key.read_bytes() + files.cert.read_bytes())
    settings = {
        "self-signed": {"https": True},
        "two files": {"tls_cert": files.cert, "tls_key": files.key},
        "one file": {"tls_cert": both},
    }[source]
    trust = ssl.create_default_context(cafile=files.cert)
    trust.verify_flags |= ssl.VERIFY_X509_STRICT  # the default from Python 3.13
    with (
        running(Settings(port=0, data_dir=tmp_path, **settings)) as url,
        httpx.Client(base_url=url, verify=trust, trust_env=False) as http,
    ):
        session = http.post("/v1/sessions", json={"tau_max": 2}).json()
        assert session["stream_url"].startswith("wss://127.0.0.1:")
        with Socket(session["stream_url"], ssl=trust) as stream:
            assert [stream.ask({"t": t, "x": 1})["t"] for t in range(3)] == [0, 1, 2]


@pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
def test_a_socket_that_is_still_closing_does_not_cut_the_shutdown_short(tmp_path):
    trust = ssl.create_default_context(cafile=self_signed(tmp_path).cert)
    settings = Settings(port=0, data_dir=tmp_path, https=True)
    with (
        trust.wrap_socket(socket.socket(), server_hostname="127.0.0.1") as raw,
        running(settings) as url,
        httpx.Client(verify=trust, trust_env=False) as http,
    ):
        session = http.post(f"{url}/v1/sessions", json={"tau_max": 2}).json()
        client = ClientProtocol(uri := parse_uri(session["stream_url"]))
        raw.settimeout(10)
        raw.connect((uri.host, uri.port))
        client.send_request(client.connect())
        raw.sendall(b"".join(client.data_to_send()))
        while client.state is State.CONNECTING:
            client.receive_data(raw.recv(4096))
        client.send_close(1000)
        raw.sendall(b"".join(client.data_to_send()))
        while client.close_rcvd is None:  # TLS itself is left open
            client.receive_data(raw.recv(4096))
    with running(settings) as url, httpx.Client(verify=trust, trust_env=False) as http:
        assert http.get(f"{url}/v1/sessions/{session['id']}").status_code == 200


def test_a_self_signed_certificate_is_kept_until_it_no_longer_fits(tmp_path, monkeypatch):
    files = self_signed(tmp_path)
    assert stat.S_IMODE(files.key.stat().st_mode) == 0o600
    seen = [files.cert.read_bytes()]

    def is_new(**settings):
        seen.append(self_signed(tmp_path, **settings).cert.read_bytes())
        return seen[-1] != seen[-2]

    assert not is_new()
    assert is_new(public_url="https://lab.test")
    assert not is_new()
    files.key.write_text("damaged")
    assert is_new()
    monkeypatch.setattr(tls, "RENEW_BEFORE", tls.VALIDITY + timedelta(days=1))
    assert is_new()


def test_unusable_files_are_explained(tmp_path):
    ours, other = self_signed(tmp_path / "a"), self_signed(tmp_path / "b")
    locked = tmp_path / "locked.pem"
    locked.write_bytes(
        serialization.load_pem_private_key(ours.key.read_bytes(), None).private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            serialization.BestAvailableEncryption(b"secret"),
        )
    )
    for cert, key, words in [
        (None, ours.key, "give --tls-cert"),
        (tmp_path / "none", ours.key, "Cannot read --tls-cert"),
        (ours.cert, tmp_path, "Cannot read --tls-key"),
        (ours.cert, other.key, "is not that of"),
        (ours.cert, locked, "encrypted"),
        (ours.key, ours.cert, "must be a PEM certificate"),
        (ours.cert, None, "PEM private key"),
    ]:
        with pytest.raises(StartupError, match=words):
            tls.certificate(Settings(tls_cert=cert, tls_key=key))


def test_the_wifi_address_comes_before_bridges_and_loopback_is_left_out(monkeypatch):
    adapters = {
        "lo": "127.0.0.1",
        "docker0": "172.17.0.1",
        "eth0": "10.0.0.5",
        "eth1": "169.254.3.3",
        "wlan0": "192.168.1.20",
    }
    listed = [
        SimpleNamespace(nice_name=name, ips=[SimpleNamespace(ip=ip, is_IPv4=True)])
        for name, ip in adapters.items()
    ]
    monkeypatch.setattr(ifaddr, "get_adapters", lambda: listed)
    monkeypatch.setattr(addresses, "_in_container", lambda: False)
    assert addresses.network_addresses() == ["192.168.1.20", "10.0.0.5", "172.17.0.1"]


def test_an_idle_connection_does_not_outlast_the_shutdown(tmp_path, caplog):
    with httpx.Client(verify=False, trust_env=False) as browser:
        with running(Settings(port=0, data_dir=tmp_path, https=True)) as url:
            assert browser.get(f"{url}/healthz").status_code == 200
        assert [record.message for record in caplog.records if record.levelname == "ERROR"] == []


@pytest.mark.parametrize("https", [False, True])
def test_the_images_health_check(tmp_path, https):
    with running(Settings(port=0, data_dir=tmp_path, https=https)) as url:
        port = int(url.rsplit(":", 1)[1])
        assert healthcheck.is_alive(port)
    assert not healthcheck.is_alive(port)
