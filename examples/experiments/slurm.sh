#!/bin/sh
# Runs an experiment as a Slurm job array, and merges the shards when all have finished.
#
#     sh slurm.sh EXPERIMENT RESULTS SHARDS [SBATCH OPTION]...
#
# The nodes must share the working directory, and have schedbox on their path.
# If a shard is killed or runs out of time, submit again: each shard resumes.
set -eu
[ $# -ge 3 ] || { echo "usage: $0 EXPERIMENT RESULTS SHARDS [SBATCH OPTION]..." >&2; exit 2; }
export EXPERIMENT="$1" RESULTS="$2" SHARDS="$3"
shift 3
mkdir -p "$RESULTS"

array=$(sbatch --parsable --job-name=schedbox --array="1-$SHARDS" --output="$RESULTS/shard-%a.log" "$@" --wrap \
    'schedbox sweep -o "$RESULTS" --shard "$SLURM_ARRAY_TASK_ID/$SHARDS" --threads "${SLURM_CPUS_PER_TASK:-1}" -- "$EXPERIMENT"')
# After any ending, so that the merge's log says which shard is missing.
sbatch --job-name=schedbox-merge --dependency="afterany:${array%%;*}" --output="$RESULTS/merge.log" "$@" --wrap \
    'schedbox sweep --merge -o "$RESULTS" -- "$EXPERIMENT"'
