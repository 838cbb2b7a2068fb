"""Parameters and short cuts that many tests share."""

import numpy as np

import pac_mpi as pac

POTENTIALS = ["obstacle", "regular", "logarithmic"]
SCHEMES = ["euler", "explicit2", "implicit2"]
THERMAL = {"mu": 0.01, "diffusivity": 0.7, "latent_heat": 0.5, "alpha": 0.9, "rho": 10.0, "theta_e": 1.0}


def potential(name, c_f=1.0, theta_c=0.3):
    if name == "logarithmic":
        return pac.Logarithmic(c_f, theta_c)
    return {"obstacle": pac.Obstacle, "regular": pac.Regular}[name](c_f)


def noise(shape, seed=0):
    return np.random.default_rng(seed).uniform(-1, 1, shape)


def norm(grid, field):
    return np.sqrt(grid.cell_volume * grid.comm.allreduce(np.sum(np.square(field, dtype=float))))


def differs_by(grid, block, whole):
    return grid.comm.allreduce(float(abs(block - whole[grid.local_slices]).max()), max)


def orders(errors):
    """The orders of convergence that errors at successively halved steps show."""
    return np.log2(np.divide(errors[:-1], errors[1:]))
