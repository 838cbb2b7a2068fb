"""Writing input files with their formats' own libraries, and reading them back as fields."""

import numpy as np

import pac_mpi as pac


def read(path, shape, bounds=None, name="u", boundary="periodic", **options):
    """The field from a file, on a grid of unit cells unless `bounds` are given."""
    grid = pac.Grid(shape, [(0, size) for size in shape] if bounds is None else bounds, boundary=boundary)
    pac.FileField(path, **options).fill(name, grid, field := grid.zeros(), (-np.inf, np.inf))
    return field


def numbered(shape, dtype="i2"):
    """An array [x, y, z] in which no two values are equal."""
    return np.arange(np.prod(shape)).reshape(shape).astype(dtype)


def vtk_image(values, cells=False, first=(0, 0, 0), spacing=(1, 1, 1), origin=(0, 0, 0), direction=None):
    from vtkmodules.util.numpy_support import numpy_to_vtk
    from vtkmodules.vtkCommonDataModel import vtkImageData

    image = vtkImageData()
    image.SetExtent(
        *(end for low, size in zip(first, values.shape, strict=True) for end in (low, low + size - 1 + cells))
    )
    image.SetSpacing(*spacing)
    image.SetOrigin(*origin)
    image.SetDirectionMatrix(*np.ravel(np.eye(3) if direction is None else direction))
    (array := numpy_to_vtk(values.ravel("F"), deep=True)).SetName("u")
    (image.GetCellData() if cells else image.GetPointData()).SetScalars(array)
    return image


def write_with_vtk(path, image, *settings):
    """Write a .vti, .vtkhdf or .vtk file, after calling the writer's methods named in `settings`."""
    from vtkmodules.vtkIOHDF import vtkHDFWriter
    from vtkmodules.vtkIOLegacy import vtkStructuredPointsWriter
    from vtkmodules.vtkIOXML import vtkXMLImageDataWriter

    writers = {"vti": vtkXMLImageDataWriter, "vtkhdf": vtkHDFWriter, "vtk": vtkStructuredPointsWriter}
    writer = writers[str(path).rpartition(".")[2]]()
    writer.SetInputData(image)
    writer.SetFileName(str(path))
    for setting in settings:
        getattr(writer, setting)()
    assert writer.Write()


def write_with_itk(path, values, compress=False, **geometry):
    """Write `values` [x, y, z], with any `Spacing`, `Origin` or `Direction`."""
    import SimpleITK as sitk

    image = sitk.GetImageFromArray(values.T)
    for key, value in geometry.items():
        getattr(image, f"Set{key}")(value)
    sitk.WriteImage(image, str(path), compress)
