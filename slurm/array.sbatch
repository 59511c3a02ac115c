#!/bin/bash
# One array task per case and scenario count, or per shard of a study. See docs/cluster.md.
#
#   sbatch --array=0-LAST slurm/array.sbatch --out DIR --case CASE [--case CASE ...]
#       --scenarios N[,N...] [-- options of stochres solve]
#   sbatch --array=0-LAST slurm/array.sbatch --out DIR --study experiments/NAME.py
#       [--shards N] [-- options of the study]
#
#SBATCH --job-name=stochres-array
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=1
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

# sbatch runs a copy of this file, so $0 does not lead to its neighbours.
shared=${STOCHRES_SLURM_DIR:-${SLURM_SUBMIT_DIR:-.}/slurm}/_job.sh
if [[ ! ${SLURM_JOB_ID:-} || ! -f $shared ]]; then
    echo "Submit with sbatch from the checkout, or set STOCHRES_SLURM_DIR to its slurm folder." >&2
    exit 2
fi
# shellcheck source=SCRIPTDIR/_job.sh
source "$shared"

# bw33, feeders/north.toml and feeders/north/case.toml give bw33, north and north.
name_of_case() {
    local path=$1
    [[ ! -e $path ]] || path=$(realpath --no-symlinks -- "$path")
    path=${path%/case.toml}
    path=${path##*/}
    printf '%s' "${path%.toml}"
}

solve_own_pair() {
    local case_ count folder pair_cases=() pair_counts=() folders=()
    local -A taken=()
    for case_ in "${cases[@]}"; do
        for count in "${counts[@]}"; do
            require_number --scenarios "$count"
            folder=$out/$(name_of_case "$case_")-$count
            [[ ! ${taken[$folder]:-} ]] || refuse "two tasks would write to $folder: rename a case or drop a repeat"
            taken[$folder]=yes
            pair_cases+=("$case_") pair_counts+=("$count") folders+=("$folder")
        done
    done
    local pairs=${#folders[@]}
    local advice="there are $pairs pairs of case and count, and --array=0-$((pairs - 1)) runs them all"
    ((task < pairs)) || refuse "no task $task: $advice"
    ((SLURM_ARRAY_TASK_COUNT >= pairs)) || say "$advice"
    solve "${pair_cases[task]}" --out "${folders[task]}" --scenarios "${pair_counts[task]}" "$@"
}

run_own_shard() {
    [[ -f $study ]] || refuse "--study: no file $study"
    if [[ ! $shards ]]; then
        shards=$SLURM_ARRAY_TASK_COUNT
        ((SLURM_ARRAY_TASK_MAX == shards - 1)) || refuse "number the array from 0 without gaps, or give --shards"
    fi
    require_number --shards "$shards"
    ((task < shards)) || refuse "no shard $task of $shards: they count from 0"
    run python "$study" --out "$out" --shard "$task/$shards" "$@"
}

out='' study='' shards='' cases=() counts=()
while (($#)) && [[ $1 != -- ]]; do
    case $1 in
        --out | --case | --scenarios | --study | --shards) ;;
        --out=* | --case=* | --scenarios=* | --study=* | --shards=*) set -- "${1%%=*}" "${1#*=}" "${@:2}" ;;
        *) refuse "unknown argument '$1': options of stochres solve or of the study go after --" ;;
    esac
    [[ ${2:-} && $2 != --* ]] || refuse "$1 needs a value"
    case $1 in
        --out) out=$2 ;;
        --case) cases+=("$2") ;;
        --scenarios) IFS=, read -ra listed <<<"$2" && counts+=("${listed[@]}") ;;
        --study) study=$2 ;;
        --shards) shards=$2 ;;
    esac
    shift 2
done
(($# == 0)) || shift

task=${SLURM_ARRAY_TASK_ID:-}
[[ $task ]] || refuse "this is an array job: submit it with sbatch --array=0-LAST"
[[ $out ]] || refuse "--out DIR is missing"
if [[ $study ]] && ((${#cases[@]} + ${#counts[@]} == 0)); then
    run_own_shard "$@"
elif [[ ! $study$shards ]] && ((${#cases[@]} && ${#counts[@]})); then
    solve_own_pair "$@"
else
    refuse "give either --case and --scenarios, or --study"
fi
