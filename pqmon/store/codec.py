"""Turns a record into the two blobs of its row, and back.

The spectra are nine tenths of an aggregate. They have their own blob, so that a trend need not unpack them.
"""

import math
import zlib
from collections.abc import Callable, Mapping
from typing import Any, cast

import msgpack

from pqmon.records import Record

_SPECTRA = ("harmonics_rms", "interharmonics_rms", "bands_rms")
_ROUNDED_TOPIC = "aggregate.3s"
_ROUNDED_DIGITS = 5
_SHORTENED = ("channels", "power", "unbalance")
_SHORTENED_BITS = 25

# What most rows repeat; it halves the small ones. It is part of the format: a change needs a migration.
_DICTIONARY = b"".join(
    msgpack.packb(word)
    for word in """id state start end incident phases magnitude_pct category itic semi_f47 capture measured_s
    rms_min rms_max pst plt pinst tdd_pct underdeviation_pct overdeviation_pct rms harmonics_rms
    interharmonics_rms thd_pct thdg_pct channels unbalance negative_pct zero_pct power total active_w
    reactive_var apparent_va factor displacement_factor energy imported_wh exported_wh aggregate.3s unsynced
    schema topic measurement.frequency site run seq time elapsed_s duration_s flags frequency_hz cursor
    """.split()  # noqa: SIM905 - as a list it would fill a page
)


def encode(record: Mapping[str, Any]) -> tuple[bytes, bytes | None]:
    """A row's body and spectra. Only 3 s aggregates, which are most of all writing, lose precision."""
    if not isinstance(record.get("channels"), dict):
        return _pack(record), None
    channels, spectra = {}, []
    for name, values in record["channels"].items():
        fields = [each for each in _SPECTRA if isinstance(values, dict) and values.get(each)]
        channels[name] = values | dict.fromkeys(fields) if fields else values
        for field in fields:
            lines, decimals = values[field], None
            if record["topic"] == _ROUNDED_TOPIC:
                decimals = _decimals(values.get("rms"), lines)
            if decimals is not None:
                factor = 10.0**decimals
                lines = [None if line is None else round(line * factor) for line in lines]
            spectra.append((name, field, decimals, lines))
    body = {**record, "channels": channels}
    if record["topic"] == _ROUNDED_TOPIC:
        body = _with_numbers(body, _shortened)
    return _pack(body), _pack(spectra) if spectra else None


def decode(body: bytes, spectra: bytes | None) -> Record:
    """Without `spectra`, the lists are nil. Raises ValueError for damaged blobs."""
    record = _unpack(body)
    if record["topic"] == _ROUNDED_TOPIC:
        record = _with_numbers(record, _seven_digits)
    for name, field, decimals, lines in _unpack(spectra) if spectra else ():
        if decimals is not None:
            factor = 10.0**decimals
            lines = [None if line is None else line / factor for line in lines]
        record["channels"][name][field] = lines
    return cast(Record, record)


def _decimals(rms: float | None, lines: list[float | None]) -> int | None:
    """The decimals that give a step of at most 0.001 % of the channel's RMS; None to keep all."""
    if rms is None or not 1e-12 < rms < 1e12 or not sum(map(abs, filter(None, lines))) < 1e6 * rms:
        return None
    return _ROUNDED_DIGITS - math.floor(math.log10(rms))


def _with_numbers(record: dict[str, Any], change: Callable[[float], float]) -> dict[str, Any]:
    def changed(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: changed(each) for key, each in value.items()}
        return change(value) if isinstance(value, float) and abs(value) < 1e300 else value

    return record | {key: changed(record[key]) for key in _SHORTENED if key in record}


def _seven_digits(value: float) -> float:
    return float(f"{value:.7g}")


def _shortened(value: float) -> float:
    """Keeps the bits that seven digits need. The rest become zeros, which compress."""
    fraction, exponent = math.frexp(_seven_digits(value))
    return math.ldexp(round(fraction * 2**_SHORTENED_BITS), exponent - _SHORTENED_BITS)


def _pack(value: Any) -> bytes:
    compressor = zlib.compressobj(zdict=_DICTIONARY)
    return compressor.compress(msgpack.packb(value)) + compressor.flush()


def _unpack(blob: bytes) -> Any:
    try:
        return msgpack.unpackb(zlib.decompressobj(zdict=_DICTIONARY).decompress(blob))
    except (zlib.error, TypeError, msgpack.UnpackException) as error:
        raise ValueError(str(error)) from None
