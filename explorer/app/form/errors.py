"""An error of a survey's keys, in the words of the form."""

import re

_LABELS = {"symmetry": "Symmetry", "initial": "u at t = 0", "ambient": "Ambient level"}
_KEYS = re.compile(r"^(?:well \d+(?:: \w+)?|boundary, side '[^']*'|the body '[^']*'(?:: \w+)?):? ")
_OF_A_FILE = re.compile(r"\{|\[\[|\[\w+, |\w+ = [\"\[]|in quotes|\bkeys?\b|\btables?\b.*\bgive\b")
_SETTING = re.compile(r'[Ww]rite (\w+) = "([\w-]+)"')


def in_the_forms_words(message: str, label: str = "", hint: str = "") -> str:
    """`label` and `hint` are of the box that is to blame. A hint with braces allows tables."""
    message = re.sub(r"^Experiment \d+: ", "", message) if label else message
    message = _SETTING.sub(lambda m: f"set {_LABELS.get(m[1], m[1])} to {m[2]}", message)
    cause, *remedies = re.split(r"(?<=\.) (?=[A-Z]|set )", message)
    kept = [e[0].upper() + e[1:] for e in remedies if "{" in hint or not _OF_A_FILE.search(e)]
    if not label:
        return " ".join([cause, *kept])
    named = _KEYS.sub("", cause)
    if named.startswith(("is ", "has ", "depends ", "lies ", "needs ")):
        named = f"It {named}"
    named = re.sub(r"\bhas no at\b", "has no place", named)
    if not kept:
        kept = [f"Type for example: {hint}." if hint else "Correct the marked box."]
    return " ".join([f"{label}: {named}", *kept])
