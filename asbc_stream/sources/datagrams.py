"""UDP sockets for a PMU's data, on an address of this machine or in a multicast group."""

import ipaddress
import socket
import struct
import sys

from asbc_stream.errors import LinkError
from asbc_stream.sources.settings import C37118Settings, host_and_port

IP_MULTICAST_ALL = 49  # from Linux's headers; Python's socket module does not name it


def datagram_socket(family: socket.AddressFamily) -> socket.socket:
    channel = socket.socket(family, socket.SOCK_DGRAM)
    channel.setblocking(False)
    return channel


def listen_for(settings: C37118Settings) -> socket.socket:
    """Any number of sockets may share a group. Without an `interface`, the routes choose one."""
    listen, interface = str(settings.listen), settings.interface
    host, port = host_and_port(listen)
    inbox = datagram_socket(socket.AF_INET6 if ":" in host else socket.AF_INET)
    try:
        if settings.multicast:
            inbox.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            inbox.bind(("" if sys.platform == "win32" else host, port))  # it cannot bind a group
            _join(inbox, host, interface)
        else:
            inbox.bind((host, port))
    except OSError as problem:
        inbox.close()
        where = listen + (f" at {interface}" if interface else "")
        raise LinkError(f"cannot listen on {where}: {problem.strerror or problem}") from problem
    return inbox


def _join(inbox: socket.socket, host: str, interface: str | None) -> None:
    group = ipaddress.ip_address(host).packed
    if inbox.family == socket.AF_INET6:
        index = struct.pack("@I", socket.if_nametoindex(interface) if interface else 0)
        inbox.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, group + index)
        return
    try:
        where = ipaddress.IPv4Address(interface or 0).packed
    except ValueError:
        if sys.platform != "linux":
            raise OSError("give the interface's IPv4 address, as names need Linux") from None
        where = bytes(4) + struct.pack("@i", socket.if_nametoindex(str(interface)))
    inbox.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, group + where)
    if sys.platform == "linux":  # or it also gets the group from wherever others have joined it
        inbox.setsockopt(socket.IPPROTO_IP, IP_MULTICAST_ALL, 0)
