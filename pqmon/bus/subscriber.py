"""`subscribe`, the public way to a daemon's records."""

import math
from collections.abc import Iterable
from datetime import datetime
from os import PathLike

import zmq

from pqmon.bus.keys import ClientKeys, read_key_pair, read_public_key
from pqmon.bus.subscription import Subscription
from pqmon.config import Config
from pqmon.config.outputs import ENDPOINT_RULE, PublishSettings, is_endpoint
from pqmon.errors import InputError

KeyFile = str | PathLike[str]


def subscribe(
    endpoint: str | Config | None = None,
    topics: str | Iterable[str] | None = None,
    *,
    since: float | datetime | None = None,
    cursor: int | None = None,
    timeout: float | None = None,
    server_key: KeyFile | None = None,
    secret_key_file: KeyFile | None = None,
    catch_up: str | None = None,
) -> Subscription:
    """Iterate over the records of a daemon, which need not be running yet.

        with pqmon.subscribe("tcp://127.0.0.1:5556", "event.", since=time.time() - 86400) as events:
            for event in events:
                print(event["topic"], event["state"], events.cursor)

    If the daemon has a store, each stored record comes once and in order, whatever happens to the
    connection or the daemon. `Subscription.receive(timeout)` polls for one record.

    Args:
        endpoint: the daemon's `publish.endpoint`, or its Config, which also gives the keys.
        topics: prefixes of the wanted topics; all by default.
        since: begin with the stored records from this time on, in Unix seconds or as a datetime.
        cursor: begin after this saved `Subscription.cursor`; 0 is the store's start. It overrides `since`.
        timeout: end the iteration once no record has come for this many seconds.
        server_key: an encrypted daemon's public key, or its .key file.
        secret_key_file: this client's .key_secret file.
        catch_up: the catch-up endpoint, if a tunnel or port mapping hides the one that the daemon announces.
    """
    settings = endpoint.publish if isinstance(endpoint, Config) else PublishSettings()
    address = settings.endpoint if endpoint is None or isinstance(endpoint, Config) else endpoint
    for each in (address, catch_up):
        if each is not None and not is_endpoint(str(each)):
            raise InputError(f"the endpoint is {each!r}; {ENDPOINT_RULE}")
    if isinstance(since, datetime):
        since = since.timestamp()
    if since is not None and not (isinstance(since, int | float) and math.isfinite(since)):
        raise InputError(f"since is {since!r}; use Unix seconds or a datetime")
    if cursor is not None and not (isinstance(cursor, int) and 0 <= cursor < 2**63):
        raise InputError(f"cursor is {cursor!r}; use the whole number that a subscription or a record gave")
    try:
        return Subscription(
            address,
            [topics] if isinstance(topics, str) else topics or (),
            since=since,
            cursor=cursor,
            timeout=timeout,
            keys=_client_keys(settings, server_key, secret_key_file),
            catch_up=catch_up,
        )
    except zmq.ZMQError as error:
        raise InputError(f"cannot connect to {address!r} ({error}); {ENDPOINT_RULE}") from None


def _client_keys(
    settings: PublishSettings, server_key: KeyFile | None, secret_key_file: KeyFile | None
) -> ClientKeys | None:
    if server_key is not None and secret_key_file is not None:
        server = read_public_key(server_key, "the server key")
        return ClientKeys(server, *read_key_pair(secret_key_file, "the secret key file"))
    if server_key is not None or secret_key_file is not None:
        raise InputError("an encrypted connection needs both the server key and a secret key file; give both")
    if settings.secret_key_file is None:
        return None
    public, secret = read_key_pair(settings.secret_key_file, "publish.secret_key_file")
    return ClientKeys(public, public, secret)
