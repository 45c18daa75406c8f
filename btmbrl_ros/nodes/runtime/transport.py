"""A Fast DDS transport on which the nodes hold up no other process, and none holds them up.

Over shared memory, a subscriber that hangs while it has its port's lock blocks the publisher, and
so the guard. A blocking UDP socket can do the same when a link is cut. A node that joins over
shared memory can stall the driver for a third of a second (eProsima/Fast-DDS#6535), and one that
replaces a killed node may never hear its peers (#5053).
"""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

_RANGE = 'ROS_AUTOMATIC_DISCOVERY_RANGE'
_FILES = {
    '/libfastdds': 'FASTDDS_DEFAULT_PROFILES_FILE',
    '/libfastrtps': 'FASTRTPS_DEFAULT_PROFILES_FILE',
}
_USERS_OWN = (
    *_FILES.values(),
    'FASTDDS_BUILTIN_TRANSPORTS',
    'ROS_DISCOVERY_SERVER',
    'ROS_STATIC_PEERS',
)
_PROFILE = """<?xml version="1.0" encoding="UTF-8"?>
<profiles xmlns="http://www.eprosima.com">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>udp</transport_id>
      <type>UDPv4</type>
      <non_blocking_send>true</non_blocking_send>
      <maxInitialPeersRange>32</maxInitialPeersRange>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="btmbrl" is_default_profile="true">
    <rtps>
      <userTransports><transport_id>udp</transport_id></userTransports>
      <useBuiltinTransports>false</useBuiltinTransports>
      {discovery}
    </rtps>
  </participant>
</profiles>
"""
# What rmw_fastrtps makes of the range LOCALHOST, where it always adds shared memory as well.
_LOCALHOST = """<builtin>
  <metatrafficUnicastLocatorList><locator><udpv4/></locator></metatrafficUnicastLocatorList>
  <initialPeersList>
    <locator><udpv4><address>127.0.0.1</address></udpv4></locator>
  </initialPeersList>
</builtin>"""


@contextlib.contextmanager
def never_blocking(middleware: str) -> Iterator[None]:
    """Apply it to the node that is made inside, unless the user has configured DDS."""
    environment, variable = os.environ, _variable(middleware)
    ranged = environment.get('ROS_DISTRO') != 'humble'  # Its other nodes ignore the range.
    reach = environment.get(_RANGE, 'SUBNET') if ranged else 'SUBNET'
    chosen = any(map(environment.get, _USERS_OWN)) or environment.get('ROS_LOCALHOST_ONLY') == '1'
    if variable is None or chosen or reach not in ('LOCALHOST', 'SUBNET'):
        yield
        return
    with tempfile.NamedTemporaryFile('w', prefix='btmbrl_', suffix='.xml') as profile:
        profile.write(_PROFILE.format(discovery=_LOCALHOST if reach == 'LOCALHOST' else ''))
        profile.flush()
        environment.update({variable: profile.name, _RANGE: 'SYSTEM_DEFAULT'})
        try:
            yield
        finally:
            del environment[variable]
            environment[_RANGE] = reach


def _variable(middleware: str) -> str | None:
    """Return the variable that names the profile to the Fast DDS which is loaded, if one is."""
    maps = Path('/proc/self/maps')
    if 'fastrtps' not in middleware or not maps.exists():
        return None
    loaded = maps.read_text(errors='replace')
    return next((variable for library, variable in _FILES.items() if library in loaded), None)
