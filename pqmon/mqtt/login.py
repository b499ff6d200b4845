"""What the broker asks for: a password, and TLS."""

import codecs
import os
import ssl
from pathlib import Path

from pqmon.config.mqtt import MqttSettings
from pqmon.errors import ConfigError

PASSWORD_VARIABLE = "PQMON_MQTT_PASSWORD"
_MAX_PASSWORD_BYTES = 65_535


def read_password(settings: MqttSettings) -> bytes | None:
    if settings.password_file is None:
        password = os.environb.get(PASSWORD_VARIABLE.encode()) or None
        if password and not settings.username:
            raise ConfigError(f"{PASSWORD_VARIABLE} is set without mqtt.username; set that too")
        return password
    # No error repeats the setting, which may be the password itself, put there by mistake.
    rule = "name a file that holds only the password, in UTF-8"
    try:
        with Path(settings.password_file).open("rb") as file:
            password = file.read(_MAX_PASSWORD_BYTES).removeprefix(codecs.BOM_UTF8).rstrip(b"\r\n")
    except OSError as error:
        raise ConfigError(f"mqtt.password_file cannot be read ({error.strerror}); {rule}") from None
    if len(password.splitlines()) != 1 or b"\0" in password:
        raise ConfigError(f"mqtt.password_file does not hold one line of text; {rule}")
    return password


def tls_context(settings: MqttSettings) -> ssl.SSLContext | None:
    """It checks the broker's certificate and name, always."""
    if not settings.tls:
        return None
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
    except OSError as error:
        raise ConfigError(
            f"mqtt.ca_file is {settings.ca_file!r}, which cannot be used ({error.strerror}); "
            "name the certificate of the broker's authority, in PEM"
        ) from None
    if settings.certificate_file:
        try:
            # With a password given, OpenSSL does not stop to ask for one on the terminal.
            context.load_cert_chain(settings.certificate_file, settings.key_file, password="")
        except OSError as error:
            raise ConfigError(
                f"mqtt.certificate_file and mqtt.key_file are {settings.certificate_file!r} and "
                f"{settings.key_file!r}, which cannot be used ({error.strerror}); "
                "name a certificate and its key, in PEM and without a passphrase"
            ) from None
    return context
