#!/bin/bash
# sbatch scripts/job.slurm MODEL DIR [OPTION ...]
# Submit it from an environment that has mtfem on PATH. If the job runs out of time, submit it again: it resumes.
#SBATCH --job-name=mtfem
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=16
#SBATCH --cpus-per-task=1
#SBATCH --mem=64G
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --output=mtfem-%j.log
set -euo pipefail
if [ $# -lt 2 ]; then
  echo "Usage: sbatch job.slurm MODEL DIR [OPTION ...]" >&2
  exit 2
fi
model=$1 output=$2
shift 2

# For a build against the cluster's own MPI: load its modules here, and start with `launcher=(srun)`
launcher=(mpirun -n "$SLURM_NTASKS")

# SLURM gives MiB for each node, and mtfem takes GB: the difference is left for the system
memory=()
if [ "${SLURM_MEM_PER_NODE:-0}" -gt 0 ]; then
  memory=(--max-memory "${SLURM_MEM_PER_NODE}e-3")
fi

exec "${launcher[@]}" mtfem run "$model" -o "$output" "${memory[@]}" "$@"
