# shellcheck shell=bash
# Sourced by every tool: set up if need be, activate .venv, and let ranks start as root or on few cores.
# EXTRAS names the optional dependencies to install, as in `EXTRAS="plot test" . tools/env.sh`.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd -P)
read -ra extras <<<"${EXTRAS:-}"
"$root/tools/setup" "${extras[@]}" || return
export VIRTUAL_ENV=$root/.venv PATH=$root/.venv/bin:$PATH

export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
export OMPI_MCA_rmaps_base_oversubscribe=1                  # Open MPI 4
export PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe # Open MPI 5
# Open MPI counts the machine's cores, not those that we may use: it would bind to them and spin.
if (($(env -u OMP_NUM_THREADS nproc) < $(nproc --all))); then
    export OMPI_MCA_hwloc_base_binding_policy=none PRTE_MCA_hwloc_default_binding_policy=none
    export OMPI_MCA_mpi_yield_when_idle=1
fi
