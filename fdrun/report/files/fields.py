"""A field as files: `.npz` for NumPy, and VTK image data for ParaView and VisIt."""

from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from fdrun.arrays import batches
from fdrun.study.files import replacing, write_text
from fdrun.study.records import Field


def write_npz(path: Path, field: Field) -> Path:
    with replacing(path) as partial:
        np.savez(partial, **field.arrays())
    return path


def write_vtk(path: Path, field: Field) -> Path:
    from pyevtk.vtk import VtkFile, VtkImageData

    arrays = _point_data(field)
    flat = [0] * (3 - len(field.axes))
    first, last = (0, 0, 0), (*(len(axis) - 1 for axis in field.axes), *flat)
    origin = (*(float(axis[0]) for axis in field.axes), *flat)
    steps = [float(axis[-1] - axis[0]) / (len(axis) - 1) for axis in field.axes]
    with replacing(path) as partial:
        file = VtkFile(str(partial.with_suffix("")), VtkImageData)
        with file.xml.stream as stream:
            file.openGrid(start=first, end=last, origin=origin, spacing=(*steps, steps[0])[:3])
            file.openPiece(start=first, end=last)
            file.openData("Point", scalars="u")
            for name, array in arrays.items():
                file.addHeader(name, array.dtype.name, array.size, 1)
            file.closeData("Point")
            file.closePiece()
            file.closeGrid()
            file.openAppendedData()
            # pyevtk would make a Python float of each value, which takes 700 MB for 256³ nodes.
            for array in arrays.values():
                stream.write(np.uint64(array.nbytes).tobytes())
                for part in batches(array.shape[-1], (1 << 20) * array.shape[-1] // array.size):
                    stream.write(array[..., part].tobytes(order="F"))
            file.save()
    return path


def write_time_series(path: Path, field: Field) -> list[Path]:
    """A `.pvd` file, which ParaView plays as an animation, and a `.vti` file for each frame."""
    if field.times is None or field.snapshots is None:
        return []
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection, written = ElementTree.SubElement(root, "Collection"), []
    for k, (t, u) in enumerate(zip(field.times.tolist(), field.snapshots, strict=True)):
        frame = path.with_name(f"{path.stem}-{k:04d}.vti")
        written.append(write_vtk(frame, Field(field.axes, u, field.side)))
        ElementTree.SubElement(collection, "DataSet", timestep=repr(t), part="0", file=frame.name)
    ElementTree.indent(root)
    write_text(path, ElementTree.tostring(root, encoding="unicode") + "\n")
    return [path, *written]


def _point_data(field: Field) -> dict[str, Any]:
    arrays: dict[str, Any] = {"u": field.u, "side": field.side}
    if field.error is not None:
        arrays["error"] = field.error
    if field.modes is not None:
        arrays |= {f"mode_{k}": mode for k, mode in enumerate(field.modes, 1)}
    if field.times is not None and field.snapshots is not None:
        arrays |= {f"u(t={t:.12g})": u for t, u in zip(field.times, field.snapshots, strict=True)}
    return arrays
