"""What in the environment may keep a driver from being heard."""

from collections.abc import Iterator, Mapping

_RANGE, _ONLY = 'ROS_AUTOMATIC_DISCOVERY_RANGE', 'ROS_LOCALHOST_ONLY'


def suspects(environment: Mapping[str, str]) -> Iterator[str]:
    """Yield each thing to check, for the environment in which nothing was heard."""
    middleware, only = environment.get('RMW_IMPLEMENTATION'), environment.get(_ONLY) == '1'
    if 'zenoh' in (middleware or ''):
        yield 'rmw_zenoh finds nodes through its router: start rmw_zenohd'
    elif environment.get('ROS_DISTRO') == 'humble':
        yield f'{_ONLY} is {int(only)} here: give the driver the same value'
        if only:
            yield 'for a driver on another host, add --network'
    elif environment.get(_RANGE) == 'OFF' and not only:
        yield f'{_RANGE} is OFF, which hides every other process: unset it'
    elif only:
        yield f'for a driver on another host, unset {_ONLY} and add --network'
    elif environment.get(_RANGE) == 'LOCALHOST':
        yield 'only this host is heard: for a driver on another, or in a container, add --network'
    domain = environment.get('ROS_DOMAIN_ID') or 0
    yield f'ROS_DOMAIN_ID is {domain} here: the driver needs the same'
    yield f'RMW_IMPLEMENTATION is {middleware or "unset"} here: the driver needs the same'
    if environment.get('ROS_DISCOVERY_SERVER'):
        yield 'ROS_DISCOVERY_SERVER is set: the server must run, and the driver must use it'
