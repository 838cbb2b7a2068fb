"""A model of weak scaling on a cluster, at a fixed δ/h and 256³ points per rank. Nothing here is measured.

The bytes are counted from the layouts. The times are those by which `auto` chooses: see `pac_mpi.operators.choice`.
"""

from pac_mpi.case import load_case
from pac_mpi.case.forecast import Forecast
from pac_mpi.operators.choice import spectral_estimate, stencil_estimate
from pac_mpi.support.memory import format_bytes


def forecast(size: int, cells: float, engine: str) -> Forecast:
    settings = {"grid.shape": [size] * 3, "time.scheme": "euler", "parallel.convolution": engine}
    widths = dict.fromkeys(["kernel.delta", "kernel.epsilon"], 2 * cells / size)
    return Forecast(load_case("bubbles-3d", settings | widths), ranks=(size // 256) ** 3)


print("\n| δ/h | grid | ranks | engine | process grid | sent per rank | arithmetic | network | share of arithmetic |")
print("|---" * 9 + "|")
for cells in 3, 12.8:
    for size in 1024, 2048, 4096, 8192:
        chosen = forecast(size, cells, "auto").model.plan.describe()["convolution"]
        for engine in "fft", "stencil":
            planned = forecast(size, cells, engine)
            grid, kernel = planned.grid, planned.model.kernel
            stencil = kernel.stencil(grid) if engine == "stencil" else None
            arithmetic, network = stencil_estimate(stencil, grid) if stencil else spectral_estimate(kernel, grid)
            name = f"`{engine}`" + " (`auto`)" * chosen.startswith(engine)
            sent, busy = format_bytes(planned.scheme.cost().traffic / grid.ranks), arithmetic / (arithmetic + network)
            print(
                f"| {cells} | {size}³ | {grid.ranks} | {name} | {' × '.join(map(str, grid.process_grid))} | {sent} | "
                f"{arithmetic / 1e6:.0f} ms | {network / 1e6:.0f} ms | {100 * busy:.0f} % |"
            )
