"""What the stencil's convolvers share: they work from the field that holds the operand."""

import math
import time
from abc import abstractmethod
from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from pac_mpi.grid import Grid, Partition
from pac_mpi.grid.decomposition import length
from pac_mpi.operators.base import Block, Convolver, Cost, Stencil, Update, Visit
from pac_mpi.operators.stencil.loops import MARGIN_BYTES, all_finite
from pac_mpi.support.arrays import aligned_zeros
from pac_mpi.support.pointwise import dot

# A call to MPI takes some microseconds, and a socket's buffer lasts some hundreds.
_SECONDS_BETWEEN_CALLS = 1e-4


class StencilConvolver(Convolver):
    """γ*v by a stencil. Nothing but the operand lasts from one pass to the next, not even a message."""

    def __init__(self, grid: Grid, stencil: Stencil) -> None:
        super().__init__(grid, blocks=())
        self._operand = self._own_field = self._values = np.zeros(0, grid.dtype)
        self._finite: bool | None = None
        self._local_form: float | None = None
        self._requests: list[MPI.Request] = []
        """The messages that may still be travelling."""
        self._next_call = 0.0

    @staticmethod
    @abstractmethod
    def cost(grid: Partition, stencil: Stencil) -> Cost:
        """Return the cost of the convolver's buffers and of one pass."""

    def load(self, field: np.ndarray) -> None:
        self._operand, self._finite, self._local_form = field, None, None

    def sweep(self, update: Update, into: np.ndarray | None) -> None:
        self._replace_operand(self._pass, update, into)

    def read(self, visit: Visit) -> None:
        if self.is_eager:
            self._read_and_measure(visit)
        else:
            self._pass(visit)

    def write(self, update: Update, into: np.ndarray | None) -> None:
        def hand_out_scratch(visit: Visit) -> None:
            for block in self.blocks:
                visit(block, self._values[: length(block.span)])

        self._replace_operand(hand_out_scratch, update, into)

    def share_of_form(self) -> float:
        if self._local_form is None:
            self._read_and_measure(lambda block, values: None)
        return self._local_form or 0.0

    def is_finite(self) -> bool:
        if self._finite is None:
            self._finite = all_finite(self._operand)
        return self._finite

    @abstractmethod
    def _convolve(self, visit: Visit) -> None:
        """Call `visit(block, γ*v)` for each block, which may then overwrite that block of the operand."""

    def _read_and_measure(self, visit: Visit) -> None:
        parts = []

        def measure_and_visit(block: Block, values: np.ndarray) -> None:
            parts.append(dot(values, self._operand[block.span]))
            visit(block, values)

        self._pass(measure_and_visit)
        self._local_form = float(np.sum(parts))

    def _pass(self, visit: Visit) -> None:
        try:
            self._convolve(visit)
        finally:
            # After an exception too: a message must not arrive in a later pass, or in memory that has been freed.
            self._wait()

    def _wait(self, requests: list[MPI.Request] | None = None) -> None:
        """Complete some messages, or every one that has been started."""
        MPI.Request.Waitall(self._requests if requests is None else requests)
        self._requests = list(filter(None, self._requests))

    def _keep_messages_moving(self) -> None:
        """Call MPI now and then during the work, since it moves a long message only while it is being called."""
        if self._requests and time.perf_counter() > self._next_call:
            if MPI.Request.Testall(self._requests):
                self._requests.clear()
            self._next_call = time.perf_counter() + _SECONDS_BETWEEN_CALLS

    def _replace_operand(self, visit_all: Callable[[Visit], None], update: Update, into: np.ndarray | None) -> None:
        if into is None and not self._own_field.size:
            self._own_field = self.new_field()
        field, finite = self._own_field if into is None else into, True

        def update_and_check(block: Block, values: np.ndarray) -> None:
            nonlocal finite
            update(block, values, out := field[block.span])
            finite = self.is_eager and finite and all_finite(out)

        visit_all(update_and_check)
        self.load(field)
        self._finite = finite if self.is_eager else None

    def _send(self, values: np.ndarray, peer: int, tag: int) -> MPI.Request:
        self._requests.append(self.grid.private_comm.Isend(values, peer, tag))
        return self._requests[-1]

    def _receive(self, values: np.ndarray, peer: int, tag: int) -> MPI.Request:
        self._requests.append(self.grid.private_comm.Irecv(values, peer, tag))
        return self._requests[-1]


def buffer(dtype: np.dtype, *shape: int) -> np.ndarray:
    """Return flat zeros for an array of `shape`, followed by the margin that the loops may overrun."""
    margin = MARGIN_BYTES // dtype.itemsize
    return aligned_zeros([math.prod(shape) + margin], dtype)
