"""From what was typed to Hydra's grammar, so that a value needs only the shell's quotes."""

import re
from contextlib import suppress
from itertools import accumulate
from typing import Any
from urllib.parse import unquote

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException

from kinlearn.errors import require

MAX_DEPTH = 30
TOO_DEEP = f"nested too deeply. The limit is {MAX_DEPTH} levels."

# The config cannot list every field, so a key in these groups is added if it is not there.
_OPEN_GROUPS = (
    "form.",
    "define.",
    "initial.",
    "boundary.",
    "data.sensors.",
    "simulation.given.",
    "simulation.boundary.",
    "simulation.medium.",
)
_TERMS = "simulation.terms"
_LISTS_OF_TERMS = ("exclude", "model.varying")
_PLAIN = re.compile(r"[\w./+*,:-]*", re.ASCII)
_HYDRA_SYNTAX = re.compile(
    r"""['"]|\$\{|(range|choice|glob|sort|shuffle|interval|tag|int|float)\("""
)
# An item in quotes, or any one character.
_TOKEN = re.compile(r"""(?<![^\s,:\[{])(['"])(?:\\.|(?!\1).)*\1|.""", re.DOTALL)


def literal(text: object) -> str:
    """The text as one string in Hydra's grammar."""
    return QuotedString(str(text), Quote.single).with_quotes()


def unquoted(value: str) -> str:
    """The text of a value that may be in Hydra's quotes."""
    if value.startswith(("'", '"')):
        with suppress(HydraException):
            return str(OverridesParser.create().parse_override(f"key={value}").value())
    return value


def _parses(value: str) -> bool:
    try:
        OverridesParser.create().parse_override(f"key={value}")
    except HydraException:
        return False
    return True


def _items(text: str) -> list[str]:
    """The text, split at the commas that are in neither brackets nor quotes."""
    items, depth = [""], 0
    for token in (match[0] for match in _TOKEN.finditer(text)):
        depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        if token == "," and depth <= 0:
            items.append("")
        else:
            items[-1] += token
    return items


def _key(text: str) -> str:
    """Hydra's grammar has no quotes for a key, so a term such as `u^2` is `u$5E2` until `decoded`."""
    name = unquoted(text.strip())
    return "".join(
        c if re.fullmatch(r"\w", c, re.ASCII) else "".join(f"${byte:02X}" for byte in c.encode())
        for c in name
    )


def decoded(config: Any) -> Any:
    """The config with its keys as they were typed. Of two keys that are then the same, the later counts."""
    if not isinstance(config, dict):
        return config
    found: dict[Any, Any] = {}
    for key, value in config.items():
        name = unquote(re.sub(r"\$(?=[0-9A-F]{2})", "%", key)) if isinstance(key, str) else key
        found[name] = decoded(value)
    return found


def _require_shallow(key: str, value: str) -> None:
    """Hydra parses by recursion. It never sees the round brackets of a formula, which has a limit of its own."""
    opening = "([{" if _HYDRA_SYNTAX.search(value) else "[{"
    closing = ")]}" if "(" in opening else "]}"
    depths = accumulate((c in opening) - (c in closing) for c in value)
    require(max(depths, default=0) <= MAX_DEPTH, f"The value of {key} is {TOO_DEEP}")


def _element(text: str) -> str:
    """A list, a mapping or a value, with quotes around each part that Hydra cannot read without."""
    text = text.strip()
    if _parses(f"[{text}]"):
        return text
    if text.startswith("[") and text.endswith("]"):
        return f"[{','.join(map(_element, _items(text[1:-1])))}]"
    if text.startswith("{") and text.endswith("}"):
        pairs = (item.partition(":") for item in _items(text[1:-1]))
        return (
            "{" + ",".join(_key(key) + colon + _element(value) for key, colon, value in pairs) + "}"
        )
    unclosed = sum(map(text.count, "[{")) != sum(map(text.count, "]}"))
    return text if unclosed else literal(text)  # Hydra names the first mistake


def quoted(argument: str) -> str:
    """Quote what Hydra's grammar would misread: formulas, paths and names, alone or in a list."""
    key, equals, value = argument.partition("=")
    _require_shallow(key, value)
    if key.startswith(_TERMS):
        key = "++" + ".".join(map(_key, key.split(".")))
    elif key.startswith(_OPEN_GROUPS):
        key = f"++{key}"
    if not equals or key.startswith("-") or _HYDRA_SYNTAX.match(value) or _PLAIN.fullmatch(value):
        return key + equals + value
    if (
        key.lstrip("+") in _LISTS_OF_TERMS
        and value.startswith("[")
        and not re.search("['\"$]", value)
    ):
        return f"{key}=" + re.sub(
            r"[^\[\],\s][^\[\],]*", lambda term: literal(term[0].strip()), value
        )
    parts = (
        _element(item) if item.startswith(("[", "{")) else literal(item) for item in _items(value)
    )
    return f"{key}=" + ",".join(parts)
