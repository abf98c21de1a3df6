"""The audit events are raised by hand, so nothing would be sent even if the guard were broken."""

import socket
import subprocess
import sys

import pytest

from tests.loopback.sitecustomize import LeftLoopback

AWAY = [
    ("socket.connect", None, ("192.0.2.1", 80)),
    ("socket.connect", None, ("2001:db8::1", 80, 0, 0)),
    ("socket.connect", None, ("::ffff:192.0.2.1", 80, 0, 0)),
    ("socket.sendto", None, ("192.0.2.1", 53)),
    ("socket.getaddrinfo", "archive.invalid", 443, 0, 0, 0),
    ("socket.gethostbyname", "localhost.invalid"),
]


@pytest.mark.parametrize("event", AWAY, ids=repr)
def test_any_other_address_is_stopped_and_logged(event, loopback_log):
    with pytest.raises(LeftLoopback):
        sys.audit(*event)
    assert event[0] in loopback_log.read()


def test_a_child_process_is_guarded(loopback_log):
    done = subprocess.run([sys.executable, "-c", f"import sys; sys.audit(*{AWAY[0]})"], capture_output=True, text=True)
    assert "LeftLoopback" in done.stderr
    assert "192.0.2.1" in loopback_log.read()


def test_loopback_is_open():
    with socket.create_server(("127.0.0.1", 0)) as listener, socket.socket() as client:
        client.connect(("localhost", listener.getsockname()[1]))
        assert client.getpeername() == listener.getsockname()
