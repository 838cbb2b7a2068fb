# shellcheck shell=bash
# shellcheck disable=SC2034,SC2154
# ================================ SITE SETTINGS: every job reads this file ================================
# The partition and account are sbatch's to read: export SBATCH_PARTITION and SBATCH_ACCOUNT in your profile.

# The modules that were loaded for tools/setup.
# module load gcc python openmpi fftw hdf5-parallel

# The environment that holds pac-mpi.
venv=${PAC_VENV:-$jobs/../.venv}

# What starts the ranks; `srun --mpi=list` gives the choices. Open MPI needs pmix, and MPICH pmi2.
launcher=(srun --mpi="${SLURM_MPI_TYPE:-pmix}")

# The most jobs that long.sbatch and chain.sbatch may spend on one run.
max_jobs=100

# They also give up once this many jobs have lost a node or stalled, with no new checkpoint in between.
max_failures=3

# On Lustre, checkpoints and snapshots get a stripe for each rank, up to this many. 0 leaves the layout alone.
max_stripes=64
