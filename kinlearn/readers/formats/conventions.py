"""The CF conventions: packing, fill and missing values, the valid range, units and axes."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from kinlearn.data.names import roles_of, stem
from kinlearn.data.variables import Stored, Variable
from kinlearn.readers.sentinels import lies_apart
from kinlearn.readers.times.stamps import stamp

_CODED = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")
_PLACING = {"t", "dt", "x", "dx", "y", "dy", "z", "dz"}
_RANGE = ("valid_range", "valid_min", "valid_max")


def plain(value: Any) -> Any:
    """An attribute as text, a number or an array."""
    value = np.asarray(value)[()] if np.size(value) != 1 else np.asarray(value).ravel()[0]
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _outside(raw: Any, values: Any, attributes: Mapping[str, Any]) -> Any:
    """Where values are not in the valid range. That is in the packed numbers, unless it has the type of the unpacked
    ones."""
    ends = attributes.get("valid_min", -np.inf), attributes.get("valid_max", np.inf)
    low, high = map(np.asarray, attributes.get("valid_range", ends))
    stated = np.asarray(next(attributes[key] for key in _RANGE if key in attributes))
    if stated.dtype.kind == "f" != raw.dtype.kind:
        raw = values
    elif str(attributes.get("_Unsigned")).lower() == "true":
        raw, low, high = (
            one.view(one.dtype.str.replace("i", "u")) if one.dtype.kind == "i" else one
            for one in (raw, low, high)
        )
    return (raw < low) | (raw > high)


def _beyond(raw: Any, fill: Any) -> Any:
    """With no valid range, NetCDF's guide ends the valid values at the fill value. Many files ignore that, and fill with a
    number among their values, so it counts only for one that lies apart from them."""
    beyond = raw >= fill if fill > 0 else raw <= fill
    valid = raw[~beyond & np.isfinite(raw)] if beyond.any() else raw[..., None][..., :0]
    return beyond & bool(
        valid.size and lies_apart(float(fill), float(valid.min()), float(valid.max()))
    )


def _unpacked(raw: Any, attributes: Mapping[str, Any]) -> Any:
    coding = {key: attributes[key] for key in _CODED if key in attributes}
    if (
        raw.dtype.kind == "f"
        and list(coding) == ["_FillValue"]
        and str(coding["_FillValue"]) == "nan"
    ):
        return raw  # as xarray writes every float, and it is slow to import
    import xarray

    coding |= {key: np.float64(coding[key]) for key in _CODED[:2] if key in coding}
    with warnings.catch_warnings(action="ignore"):  # of more than one missing value
        dims = [f"axis {n}" for n in range(np.ndim(raw))]
        return xarray.decode_cf(xarray.Dataset({"values": (dims, raw, coding)}))["values"].values


def decoded(raw: Any, attributes: Mapping[str, Any], unwritten: Any = None) -> Any:
    """The values that were meant, with NaN where there are none. `unwritten` is what the format puts where
    nothing was written."""
    raw = np.asarray(raw)
    values = _unpacked(raw, attributes) if any(key in attributes for key in _CODED) else raw
    missing = (
        raw == unwritten if unwritten is not None and "_FillValue" not in attributes else np.False_
    )
    if attributes.keys() & set(_RANGE):
        missing = missing | _outside(raw, values, attributes)
    elif (
        np.isfinite(fill := attributes.get("_FillValue", np.nan)).all()
        and "_Unsigned" not in attributes
    ):
        missing = missing | _beyond(raw, fill)
    return np.where(missing, np.nan, values) if missing.any() else values


def default_fill(dtype: Any) -> Any:
    """NetCDF's. Bytes have none, since all their values are in use."""
    from netCDF4 import default_fillvals

    return default_fillvals.get(f"{dtype.kind}{dtype.itemsize}") if dtype.itemsize > 1 else None


def described(
    name: str,
    shape: Sequence[int],
    dtype: Any,
    read: Callable[..., Any],
    dims: Sequence[str],
    attributes: Mapping[str, Any],
    resident: bool = False,
) -> Variable:
    """A coordinate whose name says nothing is called by its `axis` attribute, or t if its unit has a date.

    `read` gives all values, or those at an index."""
    unit = next(
        (str(attributes[key]) for key in ("units", "unit", "Units", "Unit") if key in attributes),
        None,
    )
    axis = "t" if " since " in (unit or "") else str(attributes.get("axis", "")).lower()
    label = (
        axis
        if axis in ("t", "x", "y", "z") and len(shape) <= 1 and not roles_of(stem(name)[0])
        else None
    )
    return Variable(
        Stored(shape, dtype, read, in_pieces=True, resident=resident),
        tuple(dims) if any(dims) else None,
        unit,
        label,
        attributes,
    )


def as_variables(attributes: Mapping[str, Any], prefix: str = "") -> dict[str, Variable]:
    """The attributes that are times, spacings or coordinates."""
    return {
        prefix + name: Variable(np.asarray(value))
        for name, value in attributes.items()
        if (np.asarray(value).dtype.kind in "iuf" and _PLACING & set(roles_of(stem(name)[0])))
        or (isinstance(value, str) and "t" in roles_of(name) and stamp(value))
    }
