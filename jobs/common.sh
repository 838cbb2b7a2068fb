# shellcheck shell=bash
# shellcheck disable=SC2034,SC2154
# Sourced by every template, with $jobs set to this folder and CASE and OUT as the first arguments.

(($# >= 2)) || { echo "usage: sbatch jobs/NAME.sbatch CASE OUT" >&2 && exit 2; }

# shellcheck source=jobs/site.sh
. "$jobs/site.sh"
set -u

# On scancel or preemption the ranks get SIGTERM too; outlive it, so that they can write their checkpoint.
terminated=0
trap 'terminated=1' TERM

# run RANKS CASE OUT [OPTION...]: start or continue a run, and return the exit status of pac-mpi.
run() {
    local ranks=$1 case=$2 out=$3
    shift 3
    # SIGUSR1 would kill a rank that is still starting, so ranks ignore it until pac-mpi handles it.
    "${launcher[@]}" -n "$ranks" bash -c 'trap "" USR1; exec "$@"' rank \
        "$venv/bin/pac-mpi" run "$case" --out "$out" --resume "$@" &
    local step=$!
    # The warning is passed on as a STOP file, which, unlike a signal, waits until the ranks are ready.
    while kill -0 "$step" 2>/dev/null; do
        if ((warned)) && [[ -d $out ]]; then touch "$out/STOP"; fi
        sleep 0.2 &
        wait $!
    done
    wait "$step"
    local status=$?
    if ((warned)); then rm -f "$out/STOP"; fi
    return "$status"
}
