"""TIFF stacks and single images, with the pixel size and the frame time that ImageJ or OME give. PNG has neither."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from kinlearn.data import units
from kinlearn.data.variables import Contents, ReadOptions, Stored, Variable
from kinlearn.errors import require
from kinlearn.readers.formats.source import Source

# tifffile's letters. I and Q count the pages of a plain stack, and S the colours.
_AXES = {"T": "t", "I": "t", "Q": "t", "Z": "z", "C": "channel", "S": "channel", "Y": "y", "X": "x"}


class _Scale(NamedTuple):
    """An axis's step or all its points, and their unit."""

    points: Any
    unit: str | None


def _opened(stream: Any) -> Any:
    import tifffile

    return tifffile.TiffFile(stream, _multifile=False)


def _of_imagej(file: Any) -> dict[str, _Scale]:
    """`fps` is only the speed of the animation."""
    said, scales = file.imagej_metadata or {}, {}
    unit = str(said.get("unit", "pixel")).replace("\\u00B5", "µ")
    for axis in "xy" if not unit.startswith("pixel") else ():
        pixels, length = file.pages.first.tags.valueof(f"{axis.upper()}Resolution", (0, 0))
        if pixels and length:
            scales[axis] = _Scale(length / pixels, unit)
    if "spacing" in said and scales:
        scales["z"] = _Scale(float(said["spacing"]), unit)
    if said.get("finterval"):
        scales["t"] = _Scale(float(said["finterval"]), str(said.get("tunit", "s")))
    return scales


def _first(entries: Any) -> Any:
    return entries[0] if isinstance(entries, list) else entries


def _of_ome(file: Any) -> dict[str, _Scale]:
    import tifffile

    if not file.is_ome:
        return {}
    pixels = _first(tifffile.xml2dict(file.ome_metadata)["OME"]["Image"])["Pixels"]
    keys = {axis: f"PhysicalSize{axis.upper()}" for axis in "xyz"} | {"t": "TimeIncrement"}
    scales = {
        axis: _Scale(float(pixels[key]), pixels.get(f"{key}Unit", "s" if axis == "t" else "µm"))
        for axis, key in keys.items()
        if pixels.get(key)
    }
    planes = pixels.get("Plane", [])
    planes = [one for one in (planes if isinstance(planes, list) else [planes]) if "DeltaT" in one]
    times = {plane["TheT"]: float(plane["DeltaT"]) for plane in reversed(planes)}
    if times and len(set(times.values())) == pixels["SizeT"]:
        scales["t"] = _Scale(
            np.array([times[n] for n in sorted(times)]), planes[0].get("DeltaTUnit", "s")
        )
    return scales


def _by_pillow(source: Source) -> Any:
    from PIL import Image, ImageSequence

    with source.open() as stream, Image.open(stream) as image:
        frames = ImageSequence.Iterator(image)
        return np.squeeze(
            [np.asarray(one.convert("RGB") if one.mode in ("P", "RGBA") else one) for one in frames]
        )


def _pixels(source: Source, shape: tuple[int, ...]) -> Any:
    import tifffile

    with source.open() as stream, _opened(stream) as file:
        said = file.imagej_metadata or {}
        if file.pages.first.compression not in tifffile.TIFF.DECOMPRESSORS:
            values = _by_pillow(source)  # LZW, which tifffile leaves to a further package
        elif len(file.series) > 1 and shape != file.series[0].shape:
            values = np.stack([one.asarray() for one in file.series])
        else:
            values = file.series[0].asarray()
    if said.get("cf") == 0:  # ImageJ's straight calibration, as for signed numbers
        values = said["c0"] + said["c1"] * values.astype(float)
    return values.reshape(shape)


def _axes(letters: str, scales: dict[str, _Scale], options: ReadOptions) -> list[str]:
    """ImageJ calls the images of any plain stack slices. They are times, unless the file gives only their depth."""
    axes = [_AXES.get(letter, "") for letter in letters]
    if "z" in axes and "t" not in axes and ("t" in scales or "z" not in scales):
        axes[axes.index("z")] = "t"
    return options.letters if len(options.letters) == len(axes) else axes


def _contents(field: Variable, scales: dict[str, _Scale], options: ReadOptions) -> Contents:
    variables, notes, dims = {"u": field}, [], field.dims or ()
    for axis, length in zip(dims, field.shape, strict=True):
        if axis in scales:
            points, unit = scales[axis]
            variables[axis] = Variable(
                points if np.ndim(points) else points * np.arange(length), (axis,), unit
            )
        elif axis in ("t", "x", "y", "z"):
            unit = None if axis == "t" else "pixel"
            variables[axis] = Variable(np.arange(float(length)), (axis,), unit, counts=axis == "t")
    if "t" not in dims and "t" in scales:
        points, unit = scales["t"]
        variables["t" if np.ndim(points) else "dt"] = Variable(
            np.squeeze(points), unit=units.plain(unit)
        )
    if "x" not in scales and not options.dx:
        notes.append("The file gives no pixel size, so lengths are in pixels. data.dx gives one.")
    return Contents(variables, notes=tuple(notes))


def _with_channels(contents: Contents) -> Contents:
    """Each channel or colour as a variable of its own."""
    variables = dict(contents.variables)
    whole = variables["u"]
    if not whole.dims or "channel" not in whole.dims:
        return contents
    axis = whole.dims.index("channel")
    shape, dims = (
        np.delete(whole.shape, axis).tolist(),
        tuple(dim for dim in whole.dims if dim != "channel"),
    )
    require(whole.shape[axis] <= 26, f"The image has {whole.shape[axis]} channels. Allowed: 26.")
    del variables["u"]
    for n in range(whole.shape[axis]):
        read = partial(lambda n: whole.values.take(n, axis), n)
        variables[f"channel_{chr(ord('a') + n)}"] = Variable(
            Stored(shape, whole.source.dtype, read), dims
        )
    return contents._replace(variables=variables)


def read_tiff(source: Source, options: ReadOptions) -> Contents:
    with source.open() as stream, _opened(stream) as file:
        first, scales = file.series[0], _of_imagej(file) | _of_ome(file)
        shape, letters = first.shape, first.axes
        promised = (file.imagej_metadata or {}).get("images", 0)
        require(
            first.size >= promised * first.keyframe.size, "Images are missing. Is the file cut off?"
        )
        # A camera's program may append each frame as a series of its own.
        if (
            file.series[1:]
            and "T" not in letters
            and all(one.shape == shape for one in file.series)
        ):
            shape, letters = (len(file.series), *shape), f"T{letters}"
        stored = Stored(shape, first.dtype, partial(_pixels, source, shape))
    return _with_channels(
        _contents(Variable(stored, tuple(_axes(letters, scales, options))), scales, options)
    )


def read_png(source: Source, options: ReadOptions) -> Contents:
    from PIL import Image

    with source.open() as stream, Image.open(stream) as image:
        coloured = image.mode in ("P", "RGB", "RGBA")
        shape = (image.height, image.width, *[3] * coloured)
    stored = Stored(shape, float, partial(_by_pillow, source))
    return _with_channels(
        _contents(Variable(stored, tuple(_axes("YXS"[: len(shape)], {}, options))), {}, options)
    )
