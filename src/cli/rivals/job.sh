#!/bin/sh
# One Slurm job of an sqm study: a shard if it is part of an array, and otherwise the gather step.
# The script is the same for every study. Paths and settings reach it only as arguments.
set -eu
folder=$1 sqm=$2 command=$3 shards=$4
shift 4
cd -- "$folder"
if [ "$command" != gather ]; then
    set -- "--shard=$SLURM_ARRAY_TASK_ID/$shards" "$@"
fi
exec "$sqm" "$command" "$@"
