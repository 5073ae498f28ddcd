"""The addresses at which other devices can reach this machine."""

import ipaddress

import ifaddr

WILDCARDS = ("0.0.0.0", "::")
# Bridges of containers and virtual machines, and VPN tunnels: a phone is rarely on them.
_VIRTUAL = ("docker", "br-", "veth", "virbr", "vmnet", "vbox", "bridge", "utun", "tun", "wg")
_HOME_NETWORKS = ipaddress.ip_network("192.168.0.0/16")


def network_addresses() -> list[str]:
    """This machine's IPv4 addresses other than loopback, the likeliest Wi-Fi address first."""
    ranked = []
    for adapter in ifaddr.get_adapters():
        virtual = adapter.nice_name.lower().startswith(_VIRTUAL)
        for address in (ipaddress.ip_address(str(ip.ip)) for ip in adapter.ips if ip.is_IPv4):
            if not (address.is_loopback or address.is_link_local):
                rank = virtual, not address.is_private, address not in _HOME_NETWORKS
                ranked.append((rank, str(address)))
    return [address for _, address in sorted(ranked)]


def in_url(host: str) -> str:
    return f"[{host}]" if ":" in host else host
