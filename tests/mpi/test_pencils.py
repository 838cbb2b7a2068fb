"""The distributed transform against NumPy's FFT, in as many groups and bundles as on a large grid."""

import numpy as np
import pytest
from setups import differs_by, noise

import pac_mpi as pac
from pac_mpi.grid.decomposition import _layouts
from pac_mpi.operators.spectral import layout, make_transform
from pac_mpi.operators.spectral.layout import Band


@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize(
    ("shape", "band"),
    [
        ((6, 96, 100), Band((3, 48, 50))),  # bundles wide enough to be padded
        ((12, 20, 30), Band((4, 7, 9), rim=(7, 7, 7, 6, 6, 5, 4, 4, 2, 0))),
        ((8, 20, 19), Band((4, 7, 6), rim=(7, 7, 6, 6, 5, 3, 0))),
        ((10, 9, 15), Band((5, 0, 1))),
        ((8, 600), Band((2, 290))),
    ],
    ids=["full", "round", "round and odd", "thin", "2D"],
)
def test_each_mode_of_the_band_is_on_one_rank(comm, monkeypatch, shape, band, precision):
    monkeypatch.setattr(layout, "BLOCK_BYTES", 640)
    monkeypatch.setattr(layout, "_ROUND_BYTES", 2000)
    u = noise(shape)
    numbers = np.ix_(*(np.minimum(np.arange(size), size - np.arange(size)) for size in shape))
    inside = np.ones(shape, bool)
    for along, highest in zip(numbers, band.highest, strict=True):
        inside &= along <= highest
    if band.rim:
        inside &= numbers[1] <= np.pad(band.rim, (0, shape[2]))[numbers[2]]
    modes = np.fft.fftn(u) / u.size * inside

    for process_grid in _layouts(shape, comm.size):
        grid = pac.Grid(shape, comm=comm, process_grid=process_grid, precision=precision)
        transform, field, within = make_transform(grid, band), grid.zeros(), 20 * np.finfo(grid.dtype).eps
        field[...], spectrum = u[grid.local_slices], transform.new_spectrum()
        transform.store_field(field)
        transform.load_spectrum(spectrum)
        transform.filter(field, lambda rows, values: values / u.size)
        counted = comm.allreduce(transform.weights.sum() * spectrum.shape[1])
        wrong = comm.allreduce(abs(spectrum / u.size - modes[transform.modes] * (transform.weights > 0)).max(), max)
        assert counted == inside.sum()
        assert wrong < within / 10
        assert differs_by(grid, field, np.fft.ifftn(modes).real * u.size) < within
