"""The checks on every request: its Host header, the site that it comes from, and its user."""

import ipaddress
import re
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from stream_poc.ops.console.settings import ConsoleSettings, Network, is_loopback
from stream_poc.ops.console.web.logins import Logins, check_token
from stream_poc.topologies.runtime.deployment import local_user

USER = web.RequestKey("user", str)

_PROBES = ("/healthz", "/readyz")
_PROXY_HINT = "A proxy must pass on the browser's Host. In nginx: proxy_set_header Host $http_host;"
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]+))(?::\d{1,5})?")
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "frame-ancestors 'none'",  # A <meta> policy cannot say this.
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def guard(settings: ConsoleSettings, token: str) -> Middleware:
    """Return middleware that refuses cross-site or anonymous requests, and notes the user.

    The `token` is asked for unless the settings have logins or a trusted proxy.
    """
    origin, logins = settings.public_origin(), Logins(settings.passwords())
    proxies, scrapers = settings.networks("console_proxy"), settings.networks("console_scraper")

    @web.middleware
    async def guarded(request: web.Request, handler: Handler) -> web.StreamResponse:
        # A load balancer and Prometheus call each console by its address, and as nobody.
        if request.path in _PROBES or (request.path == "/metrics" and _is_from(request, scrapers)):
            return await handler(request)
        _check_host(request, origin)
        _check_site(request, origin)
        if settings.console_user_header:
            if not _is_from(request, proxies):
                raise web.HTTPForbidden(text="Come through the proxy that console_proxy names.")
            request[USER] = _proxy_user(request, settings.console_user_header)
        elif settings.console_logins:
            request[USER] = await logins.user_of(request)
        elif request.path != "/metrics":  # Its totals name no card, and only loopback is served.
            check_token(request, token)
            request[USER] = local_user()
        return await handler(request)

    return guarded


async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
    """Add the headers that keep other sites and caches from using a response."""
    response.headers.update(_HEADERS)


def _is_from(request: web.Request, networks: list[Network]) -> bool:
    peer = ipaddress.ip_address(request.remote or "::")
    return any(peer in network for network in networks)


def _check_host(request: web.Request, origin: str | None) -> None:
    """Refuse a Host header that is not the console's own, which stops DNS rebinding."""
    host = _HOST.fullmatch(request.headers.get("Host", "").lower())
    name = host and (host[1] or host[2])
    if not name or not (is_loopback(name) or (origin and name == urlsplit(origin).hostname)):
        text = "The console does not go by this host name. If it should, set console_url."
        raise web.HTTPForbidden(text=f"{text} {_PROXY_HINT}")


def _check_site(request: web.Request, origin: str | None) -> None:
    """Refuse a request that another web site has made the analyst's browser send."""
    if request.method == "GET" and request.path == "/":
        return  # A link from elsewhere may open the page, which holds no data and does nothing.
    host = request.headers["Host"].lower()
    own = (None, origin, f"http://{host}", f"https://{host}")
    site = request.headers.get("Sec-Fetch-Site", "none")
    if site not in ("same-origin", "none") or request.headers.get("Origin") not in own:
        text = "The console takes no request from another site. If it is its own, set console_url."
        raise web.HTTPForbidden(text=f"{text} {_PROXY_HINT}")
    # A form cannot send this type, and another site's script may not without our consent.
    if request.method == "POST" and request.content_type != "application/json":
        raise web.HTTPUnsupportedMediaType(text="Send JSON, as application/json.")


def _proxy_user(request: web.Request, header: str) -> str:
    # Two headers mean that the proxy has added its own to one that the client made up.
    users = request.headers.getall(header, [])
    if len(users) != 1 or not users[0].strip():
        raise web.HTTPForbidden(text=f"The proxy must name the user, once, in {header}.")
    return users[0].strip().encode(errors="replace").decode()
