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

# The arguments travel in the environment, which some sites do not export unless asked to.
status=0
array=$(sbatch --parsable --job-name=schedbox --array="1-$SHARDS" --output="$RESULTS/shard-%a.log" "$@" --export=ALL --wrap \
    'schedbox sweep -o "$RESULTS" --shard "$SLURM_ARRAY_TASK_ID/$SHARDS" --threads "${SLURM_CPUS_PER_TASK:-1}" -- "$EXPERIMENT"') ||
    status=$?
# With --wait, sbatch fails when a shard does. Only a missing job id means that nothing was submitted.
[ -n "$array" ] || { echo "$0: sbatch did not accept the shards" >&2; exit 1; }
[ "$status" -eq 0 ] || echo "$0: a shard failed with status $status; see the logs in $RESULTS" >&2

# The merge is one job, so it gets every option but --array.
is_value=false
for option; do
    shift
    if $is_value; then is_value=false; continue; fi
    case $option in
        --array | -a) is_value=true ;;
        --array=* | -a?*) ;;
        *) set -- "$@" "$option" ;;
    esac
done
# It runs after any ending, so that its log says which shard is missing.
sbatch --job-name=schedbox-merge --output="$RESULTS/merge.log" "$@" --dependency="afterany:${array%%;*}" --export=ALL --wrap \
    'schedbox sweep --merge -o "$RESULTS" -- "$EXPERIMENT"'
