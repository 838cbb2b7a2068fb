#!/bin/bash
# A run longer than the time limit: when warned or preempted it checkpoints and requeues itself, until it is done.
#   sbatch [--ntasks=128 --time=24:00:00] jobs/long.sbatch CASE OUT [--set KEY=VALUE]...
# Site settings are in jobs/site.sh.
#SBATCH --job-name=pac-long
#SBATCH --mincpus=2
#SBATCH --time=1:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

warned=0 && trap 'warned=1' USR1
# Slurm runs a copy of this file, but knows the original's path, which may be relative to where sbatch ran.
jobs=$(dirname "$(scontrol show job "$SLURM_JOB_ID" | sed -n '/^ *Command=/{s///; s/\.sbatch .*//; p; q}')")
[[ $jobs == /* ]] || jobs=$SLURM_SUBMIT_DIR/$jobs
# shellcheck source=jobs/common.sh
. "$jobs/common.sh" || exit

run "$SLURM_NTASKS" "$@"
status=$?

# SIGTERM to this script means that the job has been cancelled, or that Slurm itself requeues it.
if ! interrupted "$status" "$2" || ((terminated)); then exit "$status"; fi
if ((${SLURM_RESTART_COUNT:-0} + 1 >= max_jobs)); then
    echo "not done after $max_jobs jobs, the max_jobs of site.sh; submit it again to go on" >&2
    exit 75
fi
scontrol requeue "$SLURM_JOB_ID"
