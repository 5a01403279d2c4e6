"""One password for a whole class."""

import hashlib
import hmac
import secrets
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from bokeh.server.auth_provider import AuthProvider
from tornado.web import RequestHandler

_DAYS = 1
_PAGE = (Path(__file__).parent / "login.html").read_text(encoding="utf-8")


def _cookie_name(port: int) -> str:
    """Browsers share cookies between the ports of a host, so each server names its own."""
    return f"explorer-{port}"


def login_of(cookies: Mapping[str, str], port: int) -> str:
    """Text that changes with each login, and lets nobody in."""
    return hashlib.sha256(cookies.get(_cookie_name(port), "").encode()).hexdigest()


class SharedPassword(AuthProvider):
    def __init__(self, password: str, port: int) -> None:
        self._password, self._cookie = password.encode(), _cookie_name(port)
        super().__init__()

    @property
    def get_user(self) -> Any:
        def user(handler: RequestHandler) -> str | None:
            # A cookie's own expiry binds only a browser that honours it.
            is_valid = handler.get_signed_cookie(self._cookie, max_age_days=_DAYS)
            return "visitor" if is_valid else None

        return user

    @property
    def login_url(self) -> str:
        return "/login"

    @property
    def login_handler(self) -> type[RequestHandler]:
        password, cookie = self._password, self._cookie

        class Login(RequestHandler):
            def get(self) -> None:
                self.write(_PAGE)

            def post(self) -> None:
                typed = self.get_body_argument("password", "", strip=False)
                if not hmac.compare_digest(typed.encode(), password):
                    self.write(_PAGE.replace("<p hidden>", "<p>"))
                    return
                self.set_signed_cookie(
                    cookie, secrets.token_hex(8), expires_days=_DAYS, httponly=True, samesite="Lax"
                )
                # Only the settings of the link that was opened carry over, never another place.
                query = urlsplit("?" + self.get_query_argument("next", "").partition("?")[2]).query
                self.redirect(f"./?{query}".rstrip("?"))

        return Login
