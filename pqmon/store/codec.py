"""Turns a record into the two blobs of its row, and back.

The spectra are nine tenths of an aggregate. They have their own blob, so that a trend need not unpack them.
"""

import io
import math
import zlib
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, cast

import msgpack

from pqmon.records import Record

T = TypeVar("T")

_SPECTRA = ("harmonics_rms", "interharmonics_rms", "bands_rms")
_ROUNDED_TOPIC = "aggregate.3s"
_ROUNDED_DIGITS = 5
_SHORTENED = ("channels", "power", "unbalance")
_MANTISSA_BYTES = 3
_EXPONENT_BIAS, _NEGATIVE = 64, 128

# What most rows repeat; it halves the small ones. A row names its dictionary, so none may ever change.
_FIRST_WORDS = """id state start end incident phases magnitude_pct category itic semi_f47 capture measured_s
    rms_min rms_max pst plt pinst tdd_pct underdeviation_pct overdeviation_pct rms harmonics_rms
    interharmonics_rms thd_pct thdg_pct channels unbalance negative_pct zero_pct power total active_w
    reactive_var apparent_va factor displacement_factor energy imported_wh exported_wh aggregate.3s unsynced
    schema topic measurement.frequency site run seq time elapsed_s duration_s flags frequency_hz cursor"""
_LATER_WORDS = """beyond_s beyond_spans_s within effective_va effective_factor
    cycle_min cycle_max thd_max_pct tihd_pct tihd_max_pct"""
_FORMAT_1, _FORMAT_2 = (
    b"".join(map(msgpack.packb, words.split())) for words in (_FIRST_WORDS, f"{_LATER_WORDS} {_FIRST_WORDS}")
)
_FORMAT_1_ID = zlib.adler32(_FORMAT_1).to_bytes(4)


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
    packed = _pack_shortened(body) if record["topic"] == _ROUNDED_TOPIC else _pack(body)
    return packed, _pack(spectra) if spectra else None


def decode(body: bytes, spectra: bytes | None) -> Record:
    """Without `spectra`, the lists are nil. Raises ValueError for damaged blobs."""
    record = _unpack(body)
    if isinstance(record, list):
        record = _with_mantissas(*record)
    elif record["topic"] == _ROUNDED_TOPIC:  # format 1 kept only the bits that seven digits need
        record = _with_changed(record, float, lambda value: float(f"{value:.7g}"))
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


def _with_changed(record: dict[str, Any], kind: type[T], change: Callable[[T], object]) -> dict[str, Any]:
    def changed(value: object) -> object:
        if isinstance(value, dict):
            return {key: changed(each) for key, each in value.items()}
        return change(value) if isinstance(value, kind) else value

    return record | {key: changed(record[key]) for key in _SHORTENED if key in record}


def _pack_shortened(record: dict[str, Any]) -> bytes:
    """A number leaves a byte of sign and exponent in its place, and its seven digits follow the record.

    The channels then look alike, and compress to almost nothing.
    """
    mantissas = bytearray()

    def exponent_of(value: float) -> bytes | float:
        if value and not 1e-50 < abs(value) < 1e50:
            return value
        digits, _, exponent = f"{abs(value):.6e}".partition("e")
        mantissas.extend(int(digits.replace(".", "")).to_bytes(_MANTISSA_BYTES))
        return bytes([int(exponent) - 6 + _EXPONENT_BIAS + _NEGATIVE * (value < 0)])

    return _pack([_with_changed(record, float, exponent_of), mantissas], len(mantissas))


def _with_mantissas(record: dict[str, Any], mantissas: bytes) -> dict[str, Any]:
    read = io.BytesIO(mantissas).read

    def number(byte: bytes) -> float:
        negative, exponent = divmod(byte[0], _NEGATIVE)
        return float(f"{'-' * negative}{int.from_bytes(read(_MANTISSA_BYTES))}e{exponent - _EXPONENT_BIAS}")

    return _with_changed(record, bytes, number)


def _pack(value: object, noisy_bytes: int = 0) -> bytes:
    """The last `noisy_bytes` get a block of their own, so as not to spoil the code for the rest."""
    data, compressor = msgpack.packb(value), zlib.compressobj(zdict=_FORMAT_2)
    packed = compressor.compress(data[: len(data) - noisy_bytes])
    if noisy_bytes:
        packed += compressor.flush(zlib.Z_BLOCK) + compressor.compress(data[-noisy_bytes:])
    return packed + compressor.flush()


def _unpack(blob: bytes) -> Any:
    try:
        dictionary = _FORMAT_1 if blob[2:6] == _FORMAT_1_ID else _FORMAT_2
        return msgpack.unpackb(zlib.decompressobj(zdict=dictionary).decompress(blob))
    except (zlib.error, TypeError, msgpack.UnpackException) as error:
        raise ValueError(str(error)) from None
