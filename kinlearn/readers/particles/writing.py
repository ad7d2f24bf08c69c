"""Particles as NetCDF, with an array over t and the particles for each of their quantities."""

from collections.abc import Mapping
from typing import Any, BinaryIO

import numpy as np

from kinlearn.data.particles.lists import Particles
from kinlearn.grids.grid import Grid


def write_particles(
    target: BinaryIO, particles: Particles, grid: Grid, attributes: Mapping[str, Any]
) -> None:
    """A slot without a particle is NaN. The attribute `domain` has the ends of the grid's bins."""
    import h5netcdf

    ends = [
        end
        for a in grid.axes
        for end in (a.points[0] - a.spacing / 2, a.points[-1] + a.spacing / 2)
    ]
    with h5netcdf.File(target, "w") as file:
        file.attrs.update({**attributes, "domain": np.array(ends)})
        file.dimensions = {"t": len(particles.t), "particle": max(particles.slots)}
        file.create_variable("t", ("t",), data=particles.t)
        names = {
            role: "v" if role == "vx" and not grid.axes[1:] else role
            for role in particles.roles + particles.given
        }
        for snapshot, count in enumerate(particles.slots):
            for role, values in particles.read(snapshot, slice(count)).items():
                if role not in names:
                    continue
                values = values if values.dtype.kind == "f" else values.astype(float)
                if not snapshot:
                    file.create_variable(
                        names[role], ("t", "particle"), values.dtype, fillvalue=np.nan
                    )
                file[names[role]][snapshot, :count] = values
