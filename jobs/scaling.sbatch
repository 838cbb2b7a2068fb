#!/bin/bash
# Strong scaling: the same case on 1, 2, 4, ... ranks and on all of the job's, timed into OUT/scaling.csv.
#   sbatch --exclusive --ntasks=128 jobs/scaling.sbatch CASE OUT [--set time.end=1]...
# Times include start-up and output, so let each run take minutes. Site settings are in jobs/site.sh.
#SBATCH --job-name=pac-scaling
#SBATCH --mincpus=2
#SBATCH --time=1:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --no-requeue

warned=0 && trap 'warned=1' USR1
# Slurm runs a copy of this file, but knows the original's path, which may be relative to where sbatch ran.
jobs=$(dirname "$(scontrol show job "$SLURM_JOB_ID" | sed -n '/^ *Command=/{s///; s/\.sbatch .*//; p; q}')")
[[ $jobs == /* ]] || jobs=$SLURM_SUBMIT_DIR/$jobs
# shellcheck source=jobs/common.sh
. "$jobs/common.sh" || exit

case=$1 out=$2
shift 2
ranks=${PAC_MIN_RANKS:-1} # raise it for a case too large for one rank
[[ ! -e $out/scaling.csv ]] || { echo "$out holds a study; choose another OUT" >&2 && exit 2; }

# run_packed RANKS ...: as run, on the fewest nodes that hold the ranks. srun would spread them over all.
run_packed() {
    local nodes
    # The tasks of each node are given as in 64(x3),32.
    nodes=$(tr , '\n' <<<"$SLURM_TASKS_PER_NODE" | sort -rn | awk -F '[(x)]+' -v left="$1" '
        { for (i = 0; i < ($2 ? $2 : 1) && left > 0; i++) { left -= $1; nodes++ } } END { print nodes }')
    SLURM_JOB_NUM_NODES=$nodes SLURM_NNODES=$nodes run "$@"
}

# One untimed step, so that no timed run pays for compiling.
run_packed "$ranks" "$case" "$out/warm-up" "$@" --set time.end=1e-9 || exit
echo ranks,seconds,speedup >"$out/scaling.csv"
while :; do
    start=$(date +%s%3N)
    run_packed "$ranks" "$case" "$out/ranks-$ranks" "$@" || exit
    took=$(($(date +%s%3N) - start))
    LC_ALL=C printf '%d,%.1f,%.2f\n' "$ranks" "${took}e-3" "$((1000 * ${first:=$took} / took))e-3" >>"$out/scaling.csv"
    ((ranks < SLURM_NTASKS)) || break
    ranks=$((2 * ranks < SLURM_NTASKS ? 2 * ranks : SLURM_NTASKS))
done
cat "$out/scaling.csv"
