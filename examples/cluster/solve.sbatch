#!/bin/bash
# One long solve. Two minutes before the walltime it saves its state and goes back into the queue.
# Submit it where ncfista is on the PATH; the arguments are those of `ncfista solve`:
#   sbatch examples/cluster/solve.sbatch problem.yaml -o results/problem
#SBATCH --job-name=ncfista-solve
#SBATCH --cpus-per-task=2
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -u

ncfista solve "$@" --resume &
solver=$!
trap 'warned=1; kill -USR1 "$solver"' USR1
wait "$solver"
status=$?
if [[ -v warned ]]; then
    # The signal ended the first wait, while ncfista was still saving.
    wait "$solver"
    status=$?
fi
# 138 is 128 + SIGUSR1. The count stops a job that never gets anywhere.
if ((status == 138 && ${SLURM_RESTART_COUNT:-0} < 20)); then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
