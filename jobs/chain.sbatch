#!/bin/bash
# A long run where requeueing is forbidden: each job queues a successor that depends on it.
#   sbatch [--ntasks=128 --time=24:00:00] jobs/chain.sbatch CASE OUT [--set KEY=VALUE]...
# To end it early, touch OUT/STOP or cancel both jobs. Site settings are in jobs/site.sh.
#SBATCH --job-name=pac-chain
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

# The successor is queued first, so that the chain survives a failed node. Of sbatch's command line it
# inherits only the options below; any other belongs in an #SBATCH line above.
link=${PAC_LINK:-1} next=
if ((link < max_jobs)); then
    next=$(PAC_LINK=$((link + 1)) sbatch --parsable --export=ALL --dependency="afterany:$SLURM_JOB_ID" \
        --job-name="$SLURM_JOB_NAME" --partition="$SLURM_JOB_PARTITION" --mincpus=1 \
        --nodes="$SLURM_JOB_NUM_NODES" --ntasks="$SLURM_NTASKS" --time="$(squeue -hj "$SLURM_JOB_ID" -o %l)" \
        ${SLURM_NTASKS_PER_NODE:+"--ntasks-per-node=$SLURM_NTASKS_PER_NODE"} \
        ${SLURM_CPUS_PER_TASK:+"--cpus-per-task=$SLURM_CPUS_PER_TASK"} \
        ${SLURM_JOB_ACCOUNT:+"--account=$SLURM_JOB_ACCOUNT"} ${SLURM_JOB_QOS:+"--qos=$SLURM_JOB_QOS"} \
        ${SLURM_MEM_PER_NODE:+"--mem=$SLURM_MEM_PER_NODE"} ${SLURM_MEM_PER_CPU:+"--mem-per-cpu=$SLURM_MEM_PER_CPU"} \
        "$jobs/chain.sbatch" "$@") || exit
fi

run "$SLURM_NTASKS" "$@"
status=$?

if [[ -z $next ]]; then
    echo "this was the last of $max_jobs jobs, the max_jobs of site.sh"
elif interrupted "$status" "$2"; then
    echo "job ${next%;*} goes on from here"
    exit 0
else
    scancel "${next%;*}"
fi
exit "$status"
