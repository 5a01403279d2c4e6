"""What a server is asked to serve. It goes as it is to each process."""

import hmac
import secrets
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from explorer.app.policy import Policy
from explorer.synthetic.reference import cache_folder
from explorer.teaching.lessons import Lesson


@dataclass(frozen=True, kw_only=True)
class Site:
    port: int
    prefix: str
    origins: Sequence[str]
    policy: Policy
    lessons: dict[str, Lesson]
    password: str | None
    cookie_secret: str
    is_classroom: bool
    is_shared: bool  # whether anyone but the one who started it may visit


def cookie_secret(password: str | None) -> str:
    """The same after a restart, so that visitors stay logged in until the password changes."""
    key = secrets.token_bytes(32)
    with suppress(OSError):
        path = cache_folder() / "cookie-key"
        if password and not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch(0o600)
            path.write_bytes(key)
        key = stored if password and len(stored := path.read_bytes()) == len(key) else key
    return hmac.new(key, (password or "").encode(), "sha256").hexdigest()
