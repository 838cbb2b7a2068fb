"""The equations: kernels, potentials, initial fields and the models made of them."""
