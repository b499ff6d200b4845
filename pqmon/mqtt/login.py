"""What the broker asks for: a password, and TLS."""

import os
import ssl

from pqmon.config.mqtt import MqttSettings
from pqmon.config.passwords import read_password_file
from pqmon.errors import ConfigError

PASSWORD_VARIABLE = "PQMON_MQTT_PASSWORD"


def read_password(settings: MqttSettings) -> bytes | None:
    if settings.password_file is None:
        password = os.environb.get(PASSWORD_VARIABLE.encode()) or None
        if password and not settings.username:
            raise ConfigError(f"{PASSWORD_VARIABLE} is set without mqtt.username; set that too")
        return password
    return read_password_file("mqtt.password_file", settings.password_file)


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
