"""The work of `rope stream`: its sources, its sessions and its outputs."""
