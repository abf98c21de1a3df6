"""A guard for every test: Python may reach loopback addresses and local sockets, and look up no other name.

The file has this name, and its folder goes on PYTHONPATH, to guard each Python process that a test starts as well.
"""

import os
import sys

# Names a file that lists each attempt, since a library or a child process may catch the error and carry on.
LOG_VARIABLE = "XMATCH_TEST_LOOPBACK_LOG"
# Set for a process on one of the test's own hosts, whose private network leads nowhere else: see tests/hosts.
SUBNET_VARIABLE = "XMATCH_TEST_OWN_SUBNET"


class LeftLoopback(BaseException):
    """Not an `Exception`, so that no client takes it for a passing fault and tries again."""


def is_local(host):
    import ipaddress

    host = host.decode() if isinstance(host, bytes) else host
    if host in (None, "", "localhost"):
        return True
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return False
    address = getattr(address, "ipv4_mapped", None) or address
    own = os.environ.get(SUBNET_VARIABLE)
    return address.is_loopback or address.is_unspecified or bool(own and address in ipaddress.ip_network(own))


def check(event, arguments):
    """The audit hook. It stops a connection or a datagram before anything is sent."""
    if not event.startswith("socket."):
        return
    if event in ("socket.connect", "socket.sendto", "socket.sendmsg"):
        if not isinstance(address := arguments[1], tuple):  # a local socket's path, or none
            return
        host = address[0]
    elif event in ("socket.getaddrinfo", "socket.gethostbyname", "socket.gethostbyaddr"):
        host = arguments[0]
    elif event == "socket.getnameinfo":
        host = arguments[0][0]
    else:
        return
    if not is_local(host):
        if log := os.environ.get(LOG_VARIABLE):
            with open(log, "a") as file:  # noqa: PTH123 (pathlib would slow the start of every process)
                file.write(f"{event} {host}\n")
        raise LeftLoopback(f"A test tried to reach {host}. Tests talk only to servers that they start on loopback.")


sys.addaudithook(check)
