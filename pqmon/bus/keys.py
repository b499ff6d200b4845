"""CURVE keys: making them, reading them and checking them."""

import os
import struct
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

import zmq
from zmq.utils import z85

from pqmon.config.outputs import PublishSettings
from pqmon.errors import ConfigError, InputError


@dataclass(frozen=True)
class ClientKeys:
    """What a client needs to reach an encrypted daemon, in Z85."""

    server: bytes
    public: bytes
    secret: bytes = field(repr=False)


def create_key_files(stem: Path) -> tuple[Path, Path, str]:
    """Write a new pair as ZeroMQ certificates. Returns the public file, secret file and public key."""
    public_file, secret_file = Path(f"{stem}.key"), Path(f"{stem}.key_secret")
    public, secret = (key.decode() for key in zmq.curve_keypair())
    text = f'metadata\ncurve\n    public-key = "{public}"\n'
    try:
        for path in (public_file, secret_file):
            if path.exists():
                raise InputError(f"{path} exists; choose another name, or delete it to replace that key")
        _create(secret_file, f'{text}    secret-key = "{secret}"\n', mode=0o600)
        _create(public_file, text, mode=0o644)
    except OSError as error:
        raise InputError(
            f"cannot write {error.filename} ({error.strerror}); use a folder that you may write to"
        ) from None
    return public_file, secret_file, public


def read_key_pair(path: str | PathLike[str], place: str) -> tuple[bytes, bytes]:
    """The public and the secret key in a secret key file. `place` names the setting in errors."""
    remedy = "use the .key_secret file that `pqmon keys` wrote"
    if _is_key(str(path)) and not Path(path).exists() and not str(path).endswith(".key_secret"):
        raise ConfigError(f"{place} looks like a key, not a file's name; {remedy}")  # never echo a secret
    secret = _read_certificate(path, place, remedy)[1]
    if not _is_key(secret):
        raise ConfigError(f"{place} is {str(path)!r}, which holds no secret key; {remedy}")
    return zmq.curve_public(secret.encode()), secret.encode()


def read_public_key(key_or_path: str | PathLike[str], place: str) -> bytes:
    remedy = "use the 40 characters of a public key, or the .key file that `pqmon keys` wrote"
    key = str(key_or_path)
    if not _is_key(key) or key.endswith(".key") or Path(key).exists():
        key = _read_certificate(key_or_path, place, remedy)[0]
    if not _is_key(key):
        raise ConfigError(f"{place} is {str(key_or_path)!r}, which holds no public key; {remedy}")
    return key.encode()


def read_server_keys(settings: PublishSettings) -> tuple[bytes, set[bytes]] | None:
    """The daemon's secret key and the public keys that may connect, or None without encryption.

    The daemon's own key is among them, so that programs which share its config need no other.
    """
    if settings.secret_key_file is None:
        return None
    public, secret = read_key_pair(settings.secret_key_file, "publish.secret_key_file")
    allowed = {read_public_key(each, "publish.allowed_clients") for each in settings.allowed_clients}
    return secret, allowed | {public}


def _create(path: Path, text: str, mode: int) -> None:
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
        file.write(text)


def _read_certificate(path: str | PathLike[str], place: str, remedy: str) -> tuple[str, str]:
    """The public and secret key as text, empty where the file has none."""
    from zmq.auth import load_certificate  # brings asyncio with it

    try:
        with Path(path).open("rb"):  # load_certificate hides why a file cannot be read
            public, secret = load_certificate(path)
    except OSError as error:
        raise ConfigError(
            f"{place} is {str(path)!r}, which cannot be read ({error.strerror}); {remedy}"
        ) from None
    except (ValueError, IndexError):
        return "", ""
    return public.decode(errors="replace"), (secret or b"").decode(errors="replace")


def _is_key(text: str) -> bool:
    try:
        return len(text) == 40 and len(z85.decode(text.encode())) == 32
    except (KeyError, ValueError, struct.error):
        return False
