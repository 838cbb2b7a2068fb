"""What a case will need on some number of ranks, in numbers and in words."""

import math

from pac_mpi import planning
from pac_mpi.case.schema import Case
from pac_mpi.decomposition import choose_process_grid, largest_block
from pac_mpi.grid import dtype_of
from pac_mpi.io.shared_file import TRANSFER_BYTES
from pac_mpi.memory import format_bytes
from pac_mpi.models.discrete_kernel import resolution, summarise_symbol
from pac_mpi.models.initial import GaussianField
from pac_mpi.schemes.limits import step_limits
from pac_mpi.spectral.layout import full_band, kept_modes

INTERPRETER_BYTES = 230 << 20
"""Python, NumPy, Numba, HDF5 and MPI, as measured on one rank of a small run."""


class Plan:
    """Allocates no grid, and does not communicate. Raises InputError for a layout or a step that cannot work."""

    def __init__(self, case: Case, ranks: int) -> None:
        box, physics, stepping = case.box(), case.physics(), case.time.build()
        self._case, self._ranks = case, ranks
        self.process_grid = choose_process_grid(box.shape, ranks, case.parallel.process_grid)
        self.symbol = summarise_symbol(physics.kernel, box)
        self.warnings = planning.advice(box, physics, stepping, self.symbol)
        self.memory_per_rank = self._memory_per_rank()

    def brief(self) -> dict[str, object]:
        """What a run's log starts with."""
        case, symbol, box = self._case, self.symbol, self._case.box()
        ratios = sorted({f"{ratio:.3g}" for ratio in resolution(case.kernel.build(), box, symbol)})
        kept, every = kept_modes(box.shape, symbol.band), kept_modes(box.shape, full_band(box))
        about = " (estimated on a smaller grid)" if symbol.estimated else ""
        return {
            "grid": f"{_times(box.shape)}, {box.precision} precision",
            "model": f"{'solidification' if case.thermal else 'isothermal'}, {case.kernel.type} kernel, "
            f"{case.potential.type} potential",
            "time": f"{case.time.scheme}, dt = {case.time.dt:g}{' at first' if case.time.adaptive_tolerance else ''}, "
            f"to t = {case.time.end:g}",
            "ξ (xi)": f"{round(symbol.mass - case.potential.c_f, 12) + 0:.6g}, with c_γ = {symbol.mass:.6g}{about}",
            "δ/h": " to ".join(sorted(ratios, key=float)[:: max(1, len(ratios) - 1)]),
            "band": f"{_times(kept)} modes, {100 * math.prod(kept) / math.prod(every):.3g} % of all{about}",
            "process grid": f"{_times(self.process_grid)} on {self._ranks} rank{'s' * (self._ranks > 1)}, "
            f"blocks of at most {_times(largest_block(box.shape, self.process_grid))}",
            "memory per rank": f"{format_bytes(self.memory_per_rank)}, "
            f"of which {format_bytes(INTERPRETER_BYTES)} is the interpreter",
        }

    def details(self) -> dict[str, object]:
        """What `check` adds."""
        case, box, physics = self._case, self._case.box(), self._case.physics()
        limits = step_limits(physics, self.symbol, case.time.scheme)
        claims = zip(("a solution", "falling energy", "convergence"), limits, strict=True)
        text = ", ".join(f"dt < {limit:.4g} for {claim}" for claim, limit in claims if limit < math.inf) or "none"
        if self.symbol.lowest < 0:
            text += f"; the kernel's symbol goes negative, to {self.symbol.lowest:.4g}"
        traffic = planning.bytes_per_step(box, self.process_grid, physics, case.time.build(), self.symbol)
        sweeps = " (for two sweeps; each further one adds half)" if case.time.scheme == "implicit2" else ""
        return {
            "step limits": text,
            "exchanged per step": f"{traffic} bytes ({format_bytes(traffic)}) over all ranks{sweeps}",
            "disk": self._disk(),
        }

    def _memory_per_rank(self) -> float:
        case, box, layout = self._case, self._case.box(), self.process_grid
        solver = planning.solver_bytes(box, layout, case.physics(), case.time.build(), self.symbol)
        field, transform = (
            planning.field_bytes(box, layout),
            planning.transform_bytes(box, layout, full_band(box)),
        )
        # These come and go, one at a time: the buffers of a write, and the full transform of an analysis.
        passing: list[float] = [min(field, 2 * TRANSFER_BYTES)]
        passing += [transform + field] * case.output.interface_area + [transform] * case.output.structure_factor
        # Before the solver's arrays are in use: the symbol of a sampled kernel, and a smoothed random field.
        peaks = [solver + max(passing), 0 if self.symbol.separable else transform]
        for source in case.initial_fields().values():
            if isinstance(source, GaussianField):
                band = summarise_symbol(source.smoothing, box).band
                peaks.append(field + planning.transform_bytes(box, layout, band, spectra=1))
        return INTERPRETER_BYTES + max(peaks)

    def _disk(self) -> str:
        case, box, output = self._case, self._case.box(), self._case.output
        checkpoint = planning.stored_fields(case.physics(), case.time.build()) * box.points * box.dtype.itemsize
        snapshot = math.prod(-(-size // output.snapshot_stride) for size in box.shape)
        snapshot *= len(case.initial_fields()) * dtype_of(output.snapshot_precision or box.precision).itemsize
        count = sum(time <= case.time.end for time in output.snapshot_times or [])
        if output.snapshot_every:
            count = math.floor(case.time.end / output.snapshot_every + 1e-9) + 1
        # The oldest checkpoint goes only once the next is whole.
        held = case.checkpoint.keep + 1
        return (
            f"{format_bytes(held * checkpoint + count * snapshot)}: {held} checkpoints of "
            f"{format_bytes(checkpoint)} and {count} snapshots of {format_bytes(snapshot)}"
        )


def _times(sizes: tuple[int, ...]) -> str:
    return " × ".join(map(str, sizes))
