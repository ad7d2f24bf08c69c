"""Variables that hold dates, durations or written times, as seconds."""

from dataclasses import replace

import numpy as np

from kinlearn.data.variables import Contents, ReadOptions, Variable, sizes
from kinlearn.readers.times.stamps import stamp


def _of_numpy(variable: Variable) -> Variable:
    values = np.asarray(variable.values)
    if np.datetime_data(values.dtype)[0] in "YM":  # these have no fixed length
        values = values.astype(f"{variable.kind}8[s]")
    if np.isnat(values).all():
        return Variable("empty")
    first = np.nanmin(values)
    origin = f" since {first.astype('M8[us]').item()}" if variable.kind == "M" else ""
    return replace(variable, source=(values - first) / np.timedelta64(1, "s"), unit=f"s{origin}")


def _of_cftime(variable: Variable) -> Variable:
    values = np.asarray(variable.values)
    first = values.min()
    seconds = np.reshape([(date - first).total_seconds() for date in values.flat], values.shape)
    attributes = {"calendar": getattr(first, "calendar", "standard")}
    return replace(variable, source=seconds, unit=f"s since {first}", attributes=attributes)


def in_seconds(name: str, variable: Variable, options: ReadOptions) -> Variable:
    """The variable as it is, unless it holds times that are no numbers. A single written time stays text, to be read
    together with those of the other snapshots."""
    if variable.kind in "mM":
        return _of_numpy(variable)
    if variable.kind not in "USO" or not np.size(variable.values):
        return variable
    values = np.asarray(variable.values)
    if hasattr(values.flat[0], "timetuple"):
        return _of_cftime(variable)
    texts = [
        text.decode(errors="replace") if isinstance(text, bytes) else text for text in values.flat
    ]
    if not isinstance(texts[0], str) or not stamp(texts[0]):
        return variable if variable.kind == "O" else Variable("text")
    if len(texts) == 1:
        return replace(variable, source=np.array(texts[0]))
    from kinlearn.readers.times.decoding import from_text

    times = from_text(name, texts, options)
    return replace(variable, source=times.seconds.reshape(values.shape), unit=times.unit)


def with_times(contents: Contents, options: ReadOptions) -> Contents:
    variables = {name: in_seconds(name, one, options) for name, one in contents.variables.items()}
    return contents._replace(variables=variables)


def unpacked(
    name: str, variable: Variable, options: ReadOptions
) -> tuple[Variable, tuple[str, ...]]:
    """A vector of times in seconds, if its numbers spell dates, as 20240314 does. And the notes on that."""
    measured = variable.unit and "%Y" not in variable.unit  # CDO's is `day as %Y%m%d.%f`
    if measured or variable.counts or variable.kind not in "iuf" or len(sizes(variable)) != 1:
        return variable, ()
    values = np.ravel(variable.values).astype(float)
    plain = (values % 1).any() or not np.ptp(np.diff(values))
    if plain and values.max() < 1e7 and not options.time_format:
        return variable, ()  # without the import of pandas
    from kinlearn.readers.times.decoding import from_digits

    if times := from_digits(name, values, options):
        return replace(variable, source=times.seconds, dims=None, unit=times.unit), times.notes
    return variable, ()
