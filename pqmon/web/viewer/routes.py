"""The viewer's routes."""

import io
import zipfile
from collections.abc import Iterator
from datetime import UTC, datetime

import orjson
from flask import Blueprint, Response, abort, request

from pqmon import wording
from pqmon.errors import InputError
from pqmon.records import EventRecord
from pqmon.records.events import kind_of
from pqmon.store.rolling.export import ComtradeExport, TooLargeError
from pqmon.store.rolling.piece import Signals
from pqmon.store.rolling.reader import cuts_of, shares_of
from pqmon.store.rolling.reel import Reel
from pqmon.web.arguments import number
from pqmon.web.history import Past
from pqmon.web.live import Live
from pqmon.web.viewer import capture, spectrum
from pqmon.web.viewer.picture import Picture

MOST_DOWNLOAD_BYTES = 100e6
_MOST_COLUMNS = 2000
_LEAST_CYCLE_PX = 7
_MOST_EVENTS = 300
_SHORTEST_S = 1e-5
_NEAR_S = 0.01


def blueprint(live: Live, history: Past) -> Blueprint:
    routes = Blueprint("viewer", __name__)

    @routes.get("/api/samples")
    def samples() -> Response:
        """Of the rolling record; or of `capture`, if the record lacks the moment `at`."""
        reels, name, now = history.reels(), request.args.get("capture"), live.snapshot()
        at = number("at")
        if "at" in request.args and not next(cuts_of(shares_of(reels, at - _NEAR_S, at + _NEAR_S)), None):
            reels = []
        if reels:
            span = min(reel.time for reel in reels), max(reel.end for reel in reels)
            picture = _blank(span[0], reels[-1].end, reels[-1].signals)
            picture.add_record(reels)
            source: dict[str, object] = {"refusal": _refusal(reels, picture)}
        elif name:
            files = capture.files_of(history, name)
            pieces = capture.pieces(files, history.yardstick(now, at).grid["nominal_frequency"])
            span = pieces[0].time, pieces[-1].end
            picture = _blank(*span, pieces[0].signals)
            picture.add_samples(pieces)
            picture.parts += capture.rms_between(files, pieces, picture)
            source = {"capture": name}
        else:
            return _json({"span": None})
        events = history.events(picture.since, picture.until, _MOST_EVENTS + 1)
        return _json(
            {
                **source,
                "span": span,
                "since": picture.since,
                "until": picture.until,
                **picture.describe(),
                "spectrum": spectrum.describe(picture),
                "events": [_mark(event) for event in events[:_MOST_EVENTS]],
                "events_until": events[-1]["time"] if len(events) > _MOST_EVENTS else None,
                "limits": history.yardstick(now, max(picture.since, span[0])).limits["voltage"],
            }
        )

    @routes.get("/samples.zip")
    def download() -> Response:
        try:
            export = ComtradeExport(
                history.reels(), number("since", 0.0), number("until"), MOST_DOWNLOAD_BYTES
            )
        except InputError as error:
            abort(413 if isinstance(error, TooLargeError) else 404, _sentence(error))
        name = f"{datetime.fromtimestamp(export.layout.start_time, UTC):%Y%m%dT%H%M%SZ}"
        headers = {"Content-Disposition": f"attachment; filename={name}.zip"}
        return Response(_zipped(export, name), headers=headers, mimetype="application/zip")

    return routes


def _blank(first: float, last: float, signals: Signals) -> Picture:
    """The stretch that is asked for: by default all, and with `span_s` the last part."""
    until = number("until", last)
    since = number("since", max(first, until - number("span_s")))
    if until - since < _SHORTEST_S:
        abort(400, f"since is {since} and until is {until}; use an until that is later")
    pixels, cycles = number("pixels", 1000), (until - since) * signals.nominal_frequency
    # Waves too dense to tell apart would be a blot. Columns of over a cycle make them an envelope.
    columns = 2 * pixels if pixels >= _LEAST_CYCLE_PX * cycles else min(pixels, 0.9 * cycles)
    return Picture(since, until, min(max(round(columns), 1), _MOST_COLUMNS))


def _refusal(reels: list[Reel], picture: Picture) -> str | None:
    try:
        ComtradeExport(reels, picture.since, picture.until, MOST_DOWNLOAD_BYTES)
    except InputError as error:
        return _sentence(error)
    return None


def _sentence(error: InputError) -> str:
    return f"No download: {error}."


def _mark(event: EventRecord) -> dict[str, object]:
    return {
        "time": event["time"],
        "duration_s": event["duration_s"],
        "name": kind_of(event).name,
        "text": wording.event_line(event),
    }


def _json(answer: dict[str, object]) -> Response:
    """orjson takes arrays as they are, and writes NaN as null."""
    return Response(orjson.dumps(answer, option=orjson.OPT_SERIALIZE_NUMPY), mimetype="application/json")


class _Outlet(io.BytesIO):
    """Makes zipfile write straight through, so that what it has written can be sent and forgotten."""

    def tell(self) -> int:
        raise io.UnsupportedOperation

    def take(self) -> bytes:
        data = self.getvalue()
        self.seek(0)
        self.truncate()
        return data


def _zipped(export: ComtradeExport, name: str) -> Iterator[bytes]:
    outlet = _Outlet()
    with zipfile.ZipFile(outlet, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(f"{name}.cfg", export.layout.cfg())
        with archive.open(f"{name}.dat", "w") as file:
            for data in export.data():
                file.write(data)
                yield outlet.take()
    yield outlet.take()
