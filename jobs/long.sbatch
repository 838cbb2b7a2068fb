#!/bin/bash
# A run longer than the time limit: on Slurm's warning it checkpoints and requeues itself, until it is done.
#   sbatch [--ntasks=128 --time=24:00:00] jobs/long.sbatch CASE OUT [--set KEY=VALUE]...
# Site settings are in jobs/site.sh.
#SBATCH --job-name=pac-long
#SBATCH --ntasks=2
#SBATCH --time=1:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

warned=0 && trap 'warned=1' USR1
# Slurm runs a copy of this file, but knows the original's folder.
jobs=$(scontrol show job "$SLURM_JOB_ID" | sed -n 's|^ *Command=\(.*\)/[^/]*\.sbatch.*|\1|p' | head -n 1)
# shellcheck source=jobs/common.sh
. "$jobs/common.sh" || exit

run "$SLURM_NTASKS" "$@"
status=$?

# Not after a failure, scancel or a STOP file of yours. After preemption Slurm itself requeues.
((status == 75 && warned && !terminated)) || exit "$status"
if ((${SLURM_RESTART_COUNT:-0} + 1 >= max_jobs)); then
    echo "not done after $max_jobs jobs, the max_jobs of site.sh; submit it again to go on" >&2
    exit 75
fi
scontrol requeue "$SLURM_JOB_ID"
