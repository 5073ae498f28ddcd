"""LSL broadcasts to find its peers, so it runs only where there is nothing but loopback."""

import os
import shutil
import socket
import subprocess

PATH = os.environ["PATH"] + os.pathsep + "/usr/sbin" + os.pathsep + "/sbin"


def is_isolated():
    return [name for _, name in socket.if_nameindex()] == ["lo"]


def isolated(*command):
    """The command, to be run in a network namespace of its own. Raises OSError if none can be."""
    unshare, ip = (shutil.which(name, path=PATH) for name in ("unshare", "ip"))
    if not unshare or not ip:
        raise OSError("it needs Linux, with unshare (util-linux) and ip (iproute2)")
    flags = "-n" if os.geteuid() == 0 else "-rn"
    prefix = [unshare, flags, "sh", "-c", '"$0" link set lo up && exec "$@"', ip]
    trial = subprocess.run([*prefix, ip, "-o", "link"], capture_output=True, text=True)
    if trial.returncode:
        raise OSError(f"unshare {flags} failed: {trial.stderr.strip()}")
    if len(trial.stdout.splitlines()) > 1:
        raise OSError("a new namespace has more interfaces than loopback")
    return [*prefix, *command]
