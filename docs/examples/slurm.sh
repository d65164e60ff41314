#!/bin/bash
#SBATCH --job-name=jaxworm
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=32
#SBATCH --time=04:00:00
#SBATCH --signal=TERM@120

# Usage: sbatch slurm.sh JOB.toml RESULT.h5
# Two minutes before the time limit, SIGTERM makes the run save. Submit again to continue it.
set -eu
job=$1
result=$2

if [ -e "$result" ]; then
    srun --kill-on-bad-exit --cpus-per-task="$SLURM_CPUS_PER_TASK" jaxworm resume "$result"
else
    srun --kill-on-bad-exit --cpus-per-task="$SLURM_CPUS_PER_TASK" jaxworm run "$job" --output "$result"
fi
