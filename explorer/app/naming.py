"""The settings behind a result in a few words, for pins, captions and the names of files."""

import re
from typing import Any

from explorer.pipeline.plan import Source, settings_for
from explorer.pipeline.settings import OPTIONS, Settings, format_option

_SYMBOLS = {"noise": "δ", "alpha1": "α1", "alpha2": "α2", "tau": "τ"}
_LONGEST_FILE_NAME = 120


def changed_options(source: Source, settings: Settings) -> dict[str, str]:
    """Those that differ from the source's defaults, as text. One that is unset has none.

    The method is among them too if the others, left alone, would bring another.
    """
    defaults = settings_for(source, {})
    values: dict[str, Any] = {name: getattr(settings, name) for name in OPTIONS}
    changed = {name: value for name, value in values.items() if value != getattr(defaults, name)}
    if settings_for(source, changed).method != settings.method:
        changed = {"method": settings.method} | changed
    return {
        name: "" if value is None else format_option(name, value) for name, value in changed.items()
    }


def differences(source: Source, settings: Settings) -> str:
    changed = changed_options(source, settings).items()
    return ", ".join(f"{_SYMBOLS.get(name, name)} = {text or 'unset'}" for name, text in changed)


def caption(source: Source, settings: Settings) -> str:
    name = source if isinstance(source, str) else source.name[:40]
    return f"{name}: {differences(source, settings) or 'default settings'}"


def file_name(what: str, source: Source, settings: Settings, suffix: str) -> str:
    name = source if isinstance(source, str) else source.name[:30]
    options = (f"{key}={text}" for key, text in changed_options(source, settings).items())
    stem = re.sub(r"[^\w.,=+-]+", "-", "_".join([what, name, *options]).replace("=1/", "=1over"))
    return stem[:_LONGEST_FILE_NAME] + suffix
