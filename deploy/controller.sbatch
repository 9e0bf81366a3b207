#!/usr/bin/env bash
# Runs `mmcdist run` as a Slurm job that checkpoints and requeues itself before its walltime.
#
#   sbatch [SBATCH OPTION...] deploy/controller.sbatch CONFIG.toml RUN.zarr [MMCDIST FLAG...]
#
# Submit it with mmcdist on the PATH. With a [cluster] table, the workers are jobs of their own;
# without one, the run uses this job's CPUs. scancel ends it for good, also with a checkpoint.
# The walltime must be well above the 5 minutes of notice that --signal asks for.
#
#SBATCH --job-name=mmcdist
#SBATCH --output=mmcdist-%j.log
#SBATCH --open-mode=append
#SBATCH --cpus-per-task=2
#SBATCH --mem=4G
#SBATCH --time=24:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
set -u

if (($# < 2)); then
    echo "usage: sbatch controller.sbatch CONFIG.toml RUN.zarr [MMCDIST FLAG...]" >&2
    exit 2
fi

echo "Life $((${SLURM_RESTART_COUNT:-0} + 1)) of job $SLURM_JOB_ID, $(date)"
# In the background, since Bash runs no trap while it waits for a command in the foreground.
mmcdist run "$1" --checkpoint "$2" "${@:3}" &
run=$!
requeue=false
trap 'requeue=true; kill -TERM $run' USR1
trap 'requeue=false; kill -TERM $run' TERM

while kill -0 $run 2>/dev/null; do wait $run; done # Each trap cuts a wait short.
wait $run
status=$?

# 143 says that SIGTERM stopped the run. One that finished or failed is not repeated.
if $requeue && ((status == 143)); then
    scontrol requeue "$SLURM_JOB_ID" ||
        echo "Slurm refused to requeue the job. Submit it again, and the run continues." >&2
fi
exit $status
