"""Hosts on one machine: network namespaces on a private switch, from which no route leads anywhere else."""

import os
import secrets
import signal
import subprocess
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass

from tests.loopback.sitecustomize import SUBNET_VARIABLE

SUBNET = "10.77.0.0/24"


def _ip(*words):
    subprocess.run(["ip", *words], check=True, capture_output=True)


def can_make_hosts():
    name = f"xmatch-{secrets.token_hex(3)}"
    try:
        _ip("netns", "add", name)
    except (OSError, subprocess.CalledProcessError):
        return False
    _ip("netns", "delete", name)
    return True


@dataclass
class Host:
    namespace: str
    address: str
    switch: str
    port: str  # the switch's end of its cable
    _stack: ExitStack

    def command(self, *words):
        return ["ip", "netns", "exec", self.namespace, "env", f"{SUBNET_VARIABLE}={SUBNET}", *map(str, words)]

    def start(self, *words, **settings):
        """A process that is killed when the network ends."""
        process = self._stack.enter_context(subprocess.Popen(self.command(*words), start_new_session=True, **settings))
        self._stack.callback(_kill, process)
        return process

    def cut(self):
        """Drop its packets silently, as a failed switch would: neither end is told that the other has gone."""
        _ip("-n", self.switch, "link", "set", self.port, "nomaster")


def _kill(process):
    if process.poll() is None:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)


@contextmanager
def hosts(*names):
    prefix = f"xmatch-{secrets.token_hex(3)}"
    with ExitStack() as stack:

        def namespace(name):
            _ip("netns", "add", f"{prefix}-{name}")
            stack.callback(_ip, "netns", "delete", f"{prefix}-{name}")
            _ip("-n", f"{prefix}-{name}", "link", "set", "lo", "up")
            return f"{prefix}-{name}"

        switch, made = namespace("switch"), {}
        _ip("-n", switch, "link", "add", "switch", "up", "type", "bridge")
        for number, name in enumerate(names, 1):
            host = made[name] = Host(namespace(name), f"10.77.0.{number}", switch, f"port{number}", stack)
            _ip("-n", switch, "link", "add", host.port, "type", "veth", "peer", "eth0", "netns", host.namespace)
            _ip("-n", switch, "link", "set", host.port, "master", "switch", "up")
            _ip("-n", host.namespace, "address", "add", f"{host.address}/24", "dev", "eth0")
            _ip("-n", host.namespace, "link", "set", "eth0", "up")
        yield made
