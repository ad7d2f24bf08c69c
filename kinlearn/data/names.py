"""Which variable of a file plays which role."""

import json
import re
import shlex
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import lru_cache
from os.path import commonprefix

from kinlearn.data import units
from kinlearn.errors import require, require_choice

_TIME_WORDS = (
    "zeit temps tiempo tempo tijd tid czas čas idő aika zaman время час 时间 時間 時刻 시간"
)
_PLACE_WORDS = "ort posición posicion posizione posição positie plaats położenie poloha konum координата положение 位置 위치"
# Matched without regard to case, spaces, underscores, a unit, or an ending such as "-coordinate".
ALIASES = {
    "x": ("xs", "xx", "position", "positions", "pos", "space", "distance", *_PLACE_WORDS.split()),
    "y": ("ys", "yy"),
    "z": ("zs", "zz"),
    "t": ("ts", "tt", "time", "times", "tspan", "timestamp", "datetime", *_TIME_WORDS.split()),
    "dt": ("deltat", "timestep", "δt"),
    "dx": ("deltax", "δx"),
    "dy": ("deltay", "δy"),
    "dz": ("deltaz", "δz"),
    "v": ("vs", "velocity", "velocities", "mu", "μ"),
    "vx": ("omegax", "mux"),
    "vy": ("omegay", "muy"),
    "vz": ("omegaz", "muz"),
    "w": ("wv", "wt", "weight", "weights", "quadweights"),
    "g": ("micro",),
    "rho": ("ρ", "density", "macro"),
    "f": ("distribution", "pdf", "psi", "intensity"),
    "u": ("usol", "uu", "solution", "field"),
    "x_g": ("xg", "xhalf", "xface", "xfaces"),
}
# The names of an axis over trajectories, b, and of one over fields, c.
FURTHER_AXES = {
    "b": (
        "batch",
        "run",
        "sample",
        "trajectory",
        "member",
        "ensemble",
        "realization",
        "realisation",
        "experiment",
        "replicate",
    ),
    "c": ("component", "species", "channel", "variable"),
}
_ENDING = re.compile("(?<=.)(?:coordinates?|coords?|axis|grid|mesh|values|edges|centers|centres)$")
_BEGINNING = re.compile("^(?:coord(?:inate)?s?|grid|mesh|nodes?|pos(?:ition)?)(?=[xyz]$)")

# Words that suggest an axis, but may name something else too. They count only where no name gives that axis.
_HINTS = {
    "t": (
        "t",
        "date",
        "datum",
        "fecha",
        "clock",
        "uhrzeit",
        "heure",
        "hora",
        *("elapsed", "days", "hour", "hours", "minutes", "seconds"),
        *ALIASES["t"][2:],
    ),
    "x": (
        "x",
        "weg",
        "abstand",
        "dist",
        "chainage",
        "location",
        "r",
        "radius",
        "grid",
        "mesh",
        "xc",
        "arc",
        *ALIASES["x"][2:],
    ),
    "y": ("y",),
    "z": (
        "z",
        "depth",
        "depths",
        "height",
        "heights",
        "altitude",
        "alt",
        "elevation",
        "tiefe",
        "höhe",
        "profondeur",
    ),
}
_SHORT_TIMES = re.compile(
    "t(?:eval|save|out|list|vec|arr|array|hist|plot|snap|sim|vals?|data|all|pts)"
)
_COUNTER = re.compile(
    r"#|[ijkn]|it|id|idx|no|nr|(?:time ?|n)?(?:step|frame|iter(?:ation)?|index|scan|record|cycle|snapshot|image|slice|row"
    r"|chunk|bin|sensor|probe|channel|node|point|cell|level|lev|layer|station|thermocouple)s?"
    r"(?: ?(?:id|no|nr|num|number|index))?"
)

SPACINGS = ("dt", "dx", "dy", "dz")
FIELD_ROLES = ("g", "rho", "f", "u")
VELOCITIES = ("v", "vx", "vy", "vz")
_MOST_LISTED = 40


def parts(name: str) -> list[str]:
    """Its groups or structs, and then its own name: `run/sol.u` has three."""
    return re.split(r"/(?![^(\[]*[)\]])|(?<=[\w)}])\.(?=[A-Za-z]\w*(?:$|[.({]))", name)


@lru_cache(maxsize=4096)
def stem(name: str, slash: bool = False) -> tuple[str, str | None]:
    """The name without its group, and the unit that it holds. With `slash`, a slash starts the unit."""
    own, unit = units.split(name if slash else parts(name)[-1], slash)
    if not unit and (match := re.fullmatch(r"(.+)[_ ](\w)", own)):
        for roles, pattern in ("t", units.TIME), ("xyz", units.LENGTH):
            if pattern.fullmatch(match[2]) and any(
                rank(match[1], role) is not None for role in roles
            ):
                return match[1], match[2]
    return own, unit


def field_name(label: str) -> str:
    """As a term can hold it: letters, digits and underscores, from a letter on."""
    word = re.sub(r"\W+", "_", unicodedata.normalize("NFKC", label)).strip("_")[:30]
    return word if word[:1].isalpha() else f"u{word}"


def _bare(label: str) -> str:
    return re.sub(r"[\s_-]", "", unicodedata.normalize("NFKC", label).lower())


@lru_cache(maxsize=4096)
def rank(label: str, role: str) -> int | None:
    """0 for the role's own name, 1 for it spelled otherwise, 2 for an alias."""
    if label == role or _bare(label) == role:
        return int(label != role)
    bare = _bare(label)
    if role not in FIELD_ROLES:
        bare = _BEGINNING.sub("", _ENDING.sub("", bare))
    return 2 if bare in (role, *ALIASES[role]) else None


def roles_of(label: str) -> list[str]:
    return [role for role in ALIASES if rank(label, role) is not None]


def words_of(label: str) -> list[str]:
    """`simTime_2` has sim, time and 2."""
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label).lower())


def is_counter(label: str) -> bool:
    """Whether it names something that is counted, as `step` and `sensor` do."""
    return label == "#" or bool(_COUNTER.fullmatch(" ".join(words_of(label))))


@lru_cache(maxsize=4096)
def axis_of(label: str, unit: str | None = None) -> str | None:
    """The one of t, x, y and z that a name or its unit suggests: t for `t_eval`, z for `depth`. T is a temperature."""
    words = words_of(re.sub(r"(?<![A-Za-z])T(?![A-Za-z])", "temperature", label))
    unit = units.plain(unit) or ""
    if re.fullmatch(r"[-+\d.,\s]+", label):  # a position, as in the heading `5 mm`
        return None
    if units.TIME.fullmatch(unit) or _SHORT_TIMES.fullmatch(_bare(label)) and label[0] == "t":
        return "t"
    if is_counter(label) or units.is_symbol(unit) and not units.LENGTH.fullmatch(unit):
        return None
    for axis, hints in _HINTS.items():
        named = words and (words[0] in hints or set(words) & set(hints[1:]))
        if (named and not words[-1].isdigit()) or (label != "T" and rank(label, axis) is not None):
            return axis
    return "x" if units.LENGTH.fullmatch(unit) else None


def is_temperature(label: str, unit: str | None, labels: Iterable[str]) -> bool:
    """Whether it is a `T` that cannot be the time: by its unit, or because another of the labels is the time's."""
    if label != "T" or axis_of(label, unit) == "t":
        return False
    has_time = any(other != "T" and rank(other, "t") is not None for other in labels)
    return has_time or bool(units.TEMPERATURE.fullmatch(unit or ""))


def choices(role: str, names: Iterable[str]) -> str:
    """The keys that give a role to each of the first few, quoted so that they can be typed."""
    return " or ".join(typed(f"data.names.{role}=", name) for name in list(names)[:4])


def typed(key: str, *names: str) -> str:
    """`key` and these names, as a shell and Hydra take them. A key that ends in [ takes a list."""
    plain = [re.fullmatch(r"[A-Za-z_][\w/.]*|\d+", name, re.ASCII) for name in names]
    quoted = [
        name if bare else json.dumps(name, ensure_ascii=False)
        for name, bare in zip(names, plain, strict=True)
    ]
    text = key + ",".join(quoted) + "]" * key.endswith("[")
    return text if all(plain) else shlex.quote(text)


def role_of(name: str, roles: Mapping[str, str]) -> str | None:
    """The role of an axis with this name."""
    label = stem(name)[0]
    taken = [role for role, variable in roles.items() if name in (variable, parts(variable)[-1])]
    further = [
        axis
        for axis, words in FURTHER_AXES.items()
        if {_bare(label), _bare(label)[:-1]} & set(words)
    ]
    return next(iter([*taken, *roles_of(label), *further]), None)


def resolved(key: str, name: str, labels: Mapping[str, str]) -> str:
    """The variable that the user means: by its whole name, or else by the only one with that label."""
    alike = [whole for whole, label in labels.items() if name in (label, stem(whole, True)[0])]
    name = alike[0] if name not in labels and len(alike) == 1 else name
    require_choice(key, name, labels if name in labels else list(labels)[:_MOST_LISTED])
    return name


def listed(names: Iterable[str], joint: str = ", ") -> str:
    names = list(names)
    return joint.join(names[:_MOST_LISTED]) + f"{joint}…" * (len(names) > _MOST_LISTED)


def assign_roles(
    labels: Mapping[str, str],
    stated: Mapping[str, str | None],
    fields: Collection[str] = (),
    suits: Callable[[str, str], bool] = lambda name, role: True,
) -> dict[str, str]:
    """The name of each role's variable, from each variable's label. The user's own mapping, `stated`, and
    `fields` come first. Then come those nearest to the field's group, and then the best names."""
    for role in stated:
        require_choice("data.names key", role, [*ALIASES, "id"])
    roles = {
        role: resolved(f"data.names.{role}", name, labels)
        for role, name in stated.items()
        if name is not None
    }
    named, chosen = (
        set(roles.values()),
        set(fields) | {roles[role] for role in FIELD_ROLES if role in roles},
    )
    for role in (role for role in (*FIELD_ROLES, *ALIASES) if role not in roles):
        is_field = role in FIELD_ROLES
        home = parts(
            next(iter([*sorted(chosen), *(roles[r] for r in FIELD_ROLES if r in roles)]), "")
        )[:-1]
        ranks = {
            name: (-len(commonprefix([home, parts(name)[:-1]])), found, len(parts(name)))
            for name, label in labels.items()
            if name not in named and (name in fields) == (is_field and bool(fields))
            if (found := rank(label, role)) is not None and suits(name, role)
        }
        best = [name for name, found in ranks.items() if found == min(ranks.values())]
        # With a field named, the other fields' names settle nothing. Nor does a spacing that is not needed.
        idle = (is_field and chosen) or (role in SPACINGS and role[1] in roles)
        require(
            len(best) < 2 or idle,
            f"{listed(best, ' and ')} could each be {role}. Say which with {choices(role, best)}.",
        )
        if len(best) == 1 or (best and fields):
            roles[role] = best[0]
    return roles
