"""The routes. All are read-only."""

import gzip
import io
import zipfile
from functools import cache
from importlib.metadata import distribution
from pathlib import Path

from flask import Flask, Response, jsonify, request, send_file
from flask.json.provider import DefaultJSONProvider
from prometheus_client import CONTENT_TYPE_LATEST
from werkzeug.exceptions import HTTPException
from werkzeug.wrappers import Response as BaseResponse

from pqmon.config import Config
from pqmon.errors import PqmonError
from pqmon.web import access, captures, incidents, metrics, overview, trends
from pqmon.web.arguments import number
from pqmon.web.history import Past
from pqmon.web.live import Live
from pqmon.web.recording import RecordingPage
from pqmon.web.viewer import capture, routes

_COMPRESS_FROM_BYTES = 20_000
_HEADERS = {
    # Plotly sets styles from script, hence 'unsafe-inline' for styles alone.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
}


def create_app(config: Config, live: Live, history: Past, recording: RecordingPage | None = None) -> Flask:
    """With `recording`, the page speaks of that and not of a monitor."""
    app = Flask(__name__)
    app.json = provider = DefaultJSONProvider(app)
    provider.sort_keys = False  # channels keep their order
    access.guard(app, config.web)
    app.after_request(_finish)
    app.register_error_handler(HTTPException, lambda error: _text(error.description, error.code))
    app.register_error_handler(PqmonError, lambda error: _text(str(error), 503))
    app.add_url_rule("/", "page", lambda: app.send_static_file("index.html"))
    app.add_url_rule("/plotly.js", "plotly", _plotly)
    app.register_blueprint(routes.blueprint(live, history))

    @app.get("/metrics")
    def scrape() -> Response:
        return Response(metrics.exposition(live.snapshot(), config.site), content_type=CONTENT_TYPE_LATEST)

    @app.get("/api/live")
    def present() -> Response:
        return jsonify(
            recording.describe() if recording else overview.describe(live.snapshot(), config, history)
        )

    @app.get("/api/trend")
    def trend() -> Response:
        now = live.snapshot()
        until = number("until", now.time)
        since = until - number("span_s", 3600.0)
        chart = trends.chart(history.trend(since, until), history.yardsticks(now, since, until), since, until)
        return jsonify(chart | {"data": history.span(now)})

    @app.get("/api/incidents")
    def incident_list() -> Response:
        until = number("until") if "until" in request.args else None
        rms_only = request.args.get("only") == "rms"
        return jsonify(incidents.page(history, live.snapshot(), until, rms_only=rms_only))

    @app.get("/api/captures/<name>")
    def capture_view(name: str) -> Response:
        files = capture.files_of(history, name)
        return jsonify(captures.view(files, number("since", 0.0), number("until")))

    @app.get("/captures/<name>.zip")
    def capture_download(name: str) -> Response:
        return _zipped(capture.files_of(history, name), f"{name}.zip")

    return app


def _zipped(files: dict[str, bytes], name: str) -> Response:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for file_name, data in files.items():
            archive.writestr(file_name, data)
    buffer.seek(0)
    return send_file(buffer, "application/zip", as_attachment=True, download_name=name)


@cache
def _packed_plotly() -> bytes:
    script = distribution("plotly").locate_file("plotly/package_data/plotly.min.js")
    return gzip.compress(Path(str(script)).read_bytes(), compresslevel=6, mtime=0)


def _plotly() -> BaseResponse:
    response = Response(_packed_plotly(), mimetype="text/javascript")
    if request.accept_encodings["gzip"]:
        response.content_encoding = "gzip"
    else:
        response.data = gzip.decompress(response.data)
    response.add_etag()
    return response.make_conditional(request)


def _text(message: str, status: int) -> Response:
    return Response(f"{message}\n", status, mimetype="text/plain")


def _finish(response: Response) -> Response:
    response.headers.update(_HEADERS)
    response.vary.add("Accept-Encoding")
    response.cache_control.no_cache = True
    if response.is_json and len(response.data) > _COMPRESS_FROM_BYTES and request.accept_encodings["gzip"]:
        response.data = gzip.compress(response.data, compresslevel=1)
        response.content_encoding = "gzip"
    return response
