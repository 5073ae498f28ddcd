"""The addresses at which other devices can reach this machine."""

import os
import re
from ipaddress import IPv4Address, ip_network
from pathlib import Path

import ifaddr

WILDCARDS = ("0.0.0.0", "::")
# Adapters of containers, virtual machines and VPNs: a phone is rarely on them.
# Unix names them by a prefix, and Windows by a description.
_VIRTUAL_NAME = re.compile(
    r"^(docker|podman|cni|lx[cd]br|br-|veth|virbr|vmnet|vbox|bridge|u?tun|tap|wg|zt)"
    r"|virtual|hyper-v|vmware|vpn|tunnel|tailscale|zerotier",
    re.IGNORECASE,
)
# The defaults of Docker, Podman and VirtualBox, whose adapters look ordinary from inside.
_VIRTUAL_NETWORKS = ("172.17.0.0/16", "10.88.0.0/16", "10.0.2.0/24", "192.168.56.0/24")
_HOME_NETWORK = "192.168.0.0/16"
_PRIVATE_NETWORKS = ("10.0.0.0/8", "172.16.0.0/12", _HOME_NETWORK)


def network_addresses() -> list[str]:
    """This machine's IPv4 addresses other than loopback, the likeliest Wi-Fi address first."""
    virtual = _own_addresses()
    return sorted(
        virtual,
        key=lambda a: (virtual[a], not _is_in(a, *_PRIVATE_NETWORKS), not _is_in(a, _HOME_NETWORK)),
    )


def is_virtual(address: str) -> bool:
    """Whether this address of the machine's is probably on a network that no phone can join."""
    return _own_addresses().get(address, False)


def in_url(host: str) -> str:
    return f"[{host}]" if ":" in host else host


def _own_addresses() -> dict[str, bool]:
    """Each address, and whether it is virtual."""
    virtual_networks = _PRIVATE_NETWORKS if _in_container() else _VIRTUAL_NETWORKS
    found = {}
    for adapter in ifaddr.get_adapters():
        for address in (str(ip.ip) for ip in adapter.ips if ip.is_IPv4):
            if not _is_in(address, "127.0.0.0/8", "169.254.0.0/16"):
                by_name = _VIRTUAL_NAME.search(adapter.nice_name) is not None
                found[address] = by_name or _is_in(address, *virtual_networks)
    return found


def _is_in(address: str, *networks: str) -> bool:
    return any(IPv4Address(address) in ip_network(network) for network in networks)


def _in_container() -> bool:
    marks = Path("/.dockerenv"), Path("/run/.containerenv")
    return "KUBERNETES_SERVICE_HOST" in os.environ or any(mark.exists() for mark in marks)
