"""The files that a config names. Reading them needs neither torch nor the fit."""

from math import inf
from pathlib import Path

from kinlearn.cli.launch import Config
from kinlearn.data.variables import ReadOptions
from kinlearn.errors import require
from kinlearn.readers.files import Loaded, matching, read_datasets
from kinlearn.settings.checks import Flag, Number, build, checked
from kinlearn.settings.progress import Progress

# Files of up to this many bytes take less time to read than the fit takes to import.
_SMALL = 10**7


@checked
class Source(ReadOptions):
    """The `data` group: files and how to read them, or None to simulate."""

    path: str | tuple[str, ...] | None = None
    noise: Number = 0.0
    compare: Flag = False
    cache: str | None = None
    window: tuple[Number, ...] | None = None

    @property
    def files(self) -> list[Path]:
        paths = [self.path] if isinstance(self.path, str) else self.path or ()
        return [Path(path).expanduser() for path in paths]


def read(config: Config, progress: Progress | None = None) -> Loaded:
    """An array that has a form is read as a field."""
    source, form = build(Source, config["data"], "data."), config.get("form")
    require(source.files, "data.path is an empty list.")
    stated = form if isinstance(form, dict) else ()
    return read_datasets(source.files, source, progress=progress, fields=stated)


def read_if_small(config: Config) -> Loaded | None:
    """So that a bad file is refused at once. Large files wait until the settings have been checked."""
    if not isinstance(config.get("data"), dict):
        return None
    files = matching(build(Source, config["data"], "data.").files)
    size = sum(path.stat().st_size + 1 if path.is_file() else inf for path in files)
    return read(config) if 0 < size <= _SMALL else None
