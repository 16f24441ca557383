"""A run folder of MDS files."""

import numpy as np

from tests.models.basin import DEPTHS, DZ, Basin, Written, before


def write_mds(folder, name, arrays, fields=(), interval=(), tiles=1):
    """One set of files, or one for each of several tiles along x."""
    arrays = np.asarray(arrays, ">f8")
    sizes = (arrays.shape[1:] if fields else arrays.shape)[::-1]
    for number, columns in enumerate(np.array_split(np.arange(sizes[0]), min(tiles, sizes[0])), 1):
        stem = f"{name}.{number:03d}.001" if tiles > 1 else name
        arrays[..., columns].tofile(folder / f"{stem}.data")
        ranges = [(sizes[0], columns[0] + 1, columns[-1] + 1), *((size, 1, size) for size in sizes[1:])]
        dims = ",\n".join(f" {size}, {first}, {last}" for size, first, last in ranges)
        text = f" nDims = [ {len(sizes)} ];\n dimList = [\n{dims}\n ];\n dataprec = [ 'float64' ];\n"
        text += f" nrecords = [ {len(fields) or 1} ];\n"
        text += f" timeInterval = [ {' '.join(map(str, interval))} ];\n" * bool(interval)
        names = " ".join(f"'{field:8s}'" for field in fields)
        text += f" nFlds = [ {len(fields)} ];\n fldList = {{\n {names}\n }};\n" * bool(fields)
        (folder / f"{stem}.meta").write_text(text)


def write_grid(folder, basin, tiles=1):
    column = DZ[:, None, None]
    grid = dict(zip(("XC", "YC"), basin.points(), strict=True))
    grid |= {"RAC": basin.cell_area, "hFacC": basin.thickness / column}
    for axis, fraction, distance, width in ((-1, "hFacW", "DXC", "DYG"), (-2, "hFacS", "DYC", "DXG")):
        grid[fraction] = before(basin.face_thickness[axis] / column, axis)
        grid[distance], grid[width] = before(basin.distance[axis], axis), before(basin.width[axis], axis)
    for name, values in grid.items():
        write_mds(folder, name, values, tiles=tiles)
    write_mds(folder, "DRF", column)
    write_mds(folder, "RC", -DEPTHS[:, None, None])


def means(basin):
    """The plain flow, and totals that hold the open fraction of the face."""
    fields = {"THETA": basin.tracer}
    for axis, letter in ((-1, "U"), (-2, "V")):
        fields[f"{letter}VEL"] = before(basin.per_area(basin.flow[axis], axis), axis)
        fields[f"{letter}THMASS"] = before(basin.total(axis) / (basin.width[axis] * DZ[:, None, None]), axis)
    return fields


def write(folder):
    basin = Basin()
    write_grid(folder, basin)
    write_mds(folder, "state.0000000100", list(means(basin).values()), list(means(basin)), (0, 100))
    return Written(basin, [folder])
