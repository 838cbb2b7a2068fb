# shellcheck shell=bash
# shellcheck disable=SC2034,SC2154
# Sourced by every template, with $jobs set to this folder and CASE and OUT as the first arguments.

(($# >= 2)) || { echo "usage: sbatch jobs/NAME.sbatch CASE OUT" >&2 && exit 2; }

# The templates get their 2 ranks through --mincpus, since an --ntasks of theirs would cap --ntasks-per-node.
# Slurm then may give only each node's count, as in 64(x3),32.
: "${SLURM_NTASKS:=$(($(tr ',x' '+*' <<<"$SLURM_TASKS_PER_NODE" | tr -d '()')))}"

# After sbatch --export=NONE, srun would keep from the ranks even PATH, and all that site.sh loads.
export SLURM_EXPORT_ENV=ALL

# shellcheck source=jobs/site.sh
. "$jobs/site.sh"
set -u

# MPICH 5 names its shared memory after the job and the step, and hangs on what a killed start has left under that
# name. A requeued job counts its steps from 0 again, so use up the numbers of its earlier starts.
for ((used = 0; used < ${SLURM_RESTART_COUNT:-0}; used++)); do
    srun --mpi=none --nodes=1 --ntasks=1 --ntasks-per-node=1 true
done

# On scancel or preemption the ranks get SIGTERM too; outlive it, so that they can write their checkpoint.
terminated=0
trap 'terminated=1' TERM

# The warning is passed on as a STOP file, which, unlike a signal, waits until the ranks are ready.
# It bears this date in 2001, so that any other STOP is the user's, as is this one once they touch it.
warning_date=1000000000 stopped_by_user=0
date_of() { stat -c %Y -- "$1" 2>/dev/null; }
withdraw_warning() { [[ $(date_of "$1") != "$warning_date" ]] || rm -f -- "$1"; }

# stripe RANKS OUT: only the folders of large files, and only if OUT has Lustre's default of one stripe.
stripe() {
    local most=${max_stripes:-64} folders=("$2/checkpoints" "$2/snapshots") now
    ((most > 0)) && command -v lfs >/dev/null && mkdir -p -- "$2" || return 0
    now=$(timeout 60 lfs getstripe -d -c "$2" 2>/dev/null) && [[ $now =~ ^[01[:space:]]?[[:space:]]*$ ]] || return 0
    mkdir -p -- "${folders[@]}" && timeout 60 lfs setstripe -c $(($1 < most ? $1 : most)) "${folders[@]}" ||
        echo "could not stripe $2; going on without" >&2
}

# run RANKS CASE OUT [OPTION...]: start or continue a run, and return the exit status of pac-mpi.
run() {
    local ranks=$1 case=$2 out=$3 stop=$3/STOP
    shift 3
    local errors
    errors=$(mktemp) || errors=/dev/null
    withdraw_warning "$stop" # of a job that was killed
    stripe "$ranks" "$out"
    # MPICH's ranks wait for a dead one for ever, so srun ends the step 30 s after its first exit. To do so at the
    # first bad status would kill ranks that are still leaving an orderly stop, and so lose its status of 75.
    # SIGUSR1 would kill a rank that is still starting, so ranks ignore it until pac-mpi handles it.
    SLURM_WAIT=${SLURM_WAIT:-30} SLURM_KILL_BAD_EXIT=0 "${launcher[@]}" -n "$ranks" \
        bash -c 'trap "" USR1; exec "$@"' rank "$venv/bin/pac-mpi" run "$case" --out "$out" --resume "$@" \
        2> >(trap '' TERM USR1 && exec tee -- "$errors" >&2) &
    local step=$! date
    while kill -0 "$step" 2>/dev/null; do
        if [[ -e $stop ]]; then
            date=$(date_of "$stop") && ((date != warning_date)) && stopped_by_user=1
        elif ((warned)) && [[ -d $out ]]; then
            touch -d "@$warning_date" -- "$stop"
        fi
        sleep 0.2 &
        wait $!
    done
    wait "$step"
    local status=$?
    withdraw_warning "$stop"
    # A status could not tell of a stall, since srun gives the highest, which may be that of a rank it has killed.
    stalled=$(grep -c 'error: stalled on' "$errors")
    [[ ! -f $errors ]] || rm -f -- "$errors"
    return "$status"
}

# interrupted STATUS OUT: whether Slurm or the machine cut the run short, and not an error or the user's STOP.
interrupted() {
    (($1 != 0 && !stopped_by_user)) || return
    (($1 == 75 && warned || terminated)) && return
    # If it is this node that is cut off, nothing can be decided until it is back, or Slurm has ended the job.
    until scontrol ping | grep -qw UP || ((terminated)); do sleep 5; done
    # In a grace time only the ranks get SIGTERM, so ask whether the job has been preempted.
    scontrol show job "$SLURM_JOB_ID" | grep -qP '\bPreemptTime=(?!None)' && return
    (($1 != 2 && $1 != 75)) || return
    { ((stalled)) || ! all_nodes_answer; } && may_try_again "$2"
}

# Ranks may abort minutes before Slurm itself gives a dead node up.
all_nodes_answer() {
    ((SLURM_JOB_NUM_NODES > 1)) || return 0
    timeout --kill-after=5 60 srun --mpi=none --overlap --nodes="$SLURM_JOB_NUM_NODES" \
        --ntasks="$SLURM_JOB_NUM_NODES" --ntasks-per-node=1 true
}

# may_try_again OUT: note a failure, and give up on a run that keeps failing with no new checkpoint.
may_try_again() {
    local notes=$1/.failures checkpoints=("$1"/checkpoints/step_*.h5) most=${max_failures:-3}
    local newest=${checkpoints[-1]##*/}
    mkdir -p -- "$1" && echo "$newest" >>"$notes"
    if (($(grep -csxF -- "$newest" "$notes") + 0 < most)); then
        echo "a node, the network or the file system has failed; the run will go on from its last checkpoint" >&2
    else
        echo "$most jobs have failed with no new checkpoint, the max_failures of site.sh; giving up" >&2
        rm -f -- "$notes"
        return 1
    fi
}
