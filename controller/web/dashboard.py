"""The dashboard's routes. All are read-only, and all answer from a snapshot that is at most half a second old."""

import json
import secrets
import time
from collections.abc import Awaitable, Callable
from datetime import datetime
from functools import cached_property
from ipaddress import ip_address
from typing import Any
from urllib.parse import quote, unquote
from zoneinfo import ZoneInfo

from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import FileResponse, JSONResponse, PlainTextResponse, RedirectResponse, Response
from starlette.routing import Route

from controller.web.assets import PAGES, plotly_path
from controller.web.charts import time_charts
from controller.web.metrics import render_metrics

_FRESH_SECONDS = 0.5
# However many ask, snapshots take at most this share of the controller's time.
_TIME_SHARE = 0.05
_COOKIE = "commonwatt_token"
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class _Snapshot:
    def __init__(self, read: Callable[[], dict[str, Any]]) -> None:
        began = time.monotonic()
        self.state = state = read()
        charts = {span: self._charts(**state[span]) for span in ("today", "outlook")}
        self.json = json.dumps(state | {"charts": charts}).encode()
        self.good_until = began + max(_FRESH_SECONDS, (time.monotonic() - began) / _TIME_SHARE)

    @cached_property
    def metrics(self) -> bytes:
        return render_metrics(self.state)

    def _charts(self, starts: list[str], series: dict[str, list[float | None]]) -> dict[str, Any]:
        edges = [int(datetime.fromisoformat(start).timestamp()) for start in starts]
        edges += [edge + self.state["interval_minutes"] * 60 for edge in edges[-1:]]
        return time_charts(edges, series, ZoneInfo(self.state["timezone"]), self.state["currency"])


class Dashboard:
    def __init__(self, read: Callable[[], dict[str, Any]], token: str | None) -> None:
        self._read, self._token = read, token
        self._latest: _Snapshot | None = None

    def app(self) -> Starlette:
        files = {f"/{name}": PAGES / name for name in ("style.css", "charts.js", "dashboard.js")}
        files |= {"/": PAGES / "dashboard.html", "/plotly.js": plotly_path()}
        answers: dict[str, Callable[[Request], Response]] = {
            "/api/state": lambda _: Response(self._snapshot().json, media_type="application/json"),
            "/metrics": lambda _: Response(self._snapshot().metrics, media_type="text/plain; version=0.0.4"),
            **dict.fromkeys(files, lambda request: FileResponse(files[request.scope["path"]])),
        }
        routes = [Route(path, self._guarded(answer)) for path, answer in answers.items()]
        return Starlette(routes=[*routes, Route("/healthz", self._health)])

    def _snapshot(self) -> _Snapshot:
        if self._latest is None or time.monotonic() > self._latest.good_until:
            self._latest = _Snapshot(self._read)
        return self._latest

    async def _health(self, _: Request) -> Response:
        """It needs no token, and so says nothing about the community."""
        connected = self._snapshot().state["broker_connected"]
        return JSONResponse({"status": "ok" if connected else "no broker"}, 200 if connected else 503)

    def _guarded(self, answer: Callable[[Request], Response]) -> Callable[[Request], Awaitable[Response]]:
        async def endpoint(request: Request) -> Response:
            response = self._instead(request) or answer(request)
            response.headers.update(_HEADERS)
            return response

        return endpoint

    def _instead(self, request: Request) -> Response | None:
        """What to answer in place of the content, if anything."""
        if not self._token:
            # Another site can point its own name at loopback; its requests then carry that name.
            if is_loopback(request.url.hostname or ""):
                return None
            return PlainTextResponse("Under another host name, the dashboard needs a token.", 403)
        offered = (
            request.query_params.get("token")
            or request.headers.get("Authorization", "").removeprefix("Bearer ")
            or unquote(request.cookies.get(_COOKIE, ""))
        )
        if not secrets.compare_digest(offered.encode(), self._token.encode()):
            text = "Open /?token=TOKEN, or send the header Authorization: Bearer TOKEN."
            return PlainTextResponse(text, 401, {"WWW-Authenticate": "Bearer"})
        if request.scope["path"] == "/" and "token" in request.query_params:
            # Out of the address bar, so that it is not passed on with the link.
            response = RedirectResponse("./", 303)
            response.set_cookie(_COOKIE, quote(self._token, safe=""), httponly=True, samesite="lax")
            return response
        return None
