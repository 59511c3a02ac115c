#!/bin/bash
# Any stochres job, one rank per task. As an array, it sweeps any options. See docs/cluster.md.
#
#   sbatch [Slurm options] slurm/job.sbatch COMMAND CASE --out DIR [options of the command]
#   sbatch --array=0-LAST slurm/job.sbatch --sweep OPTION=A,B [--sweep ...] COMMAND CASE --out DIR ...
#
#SBATCH --job-name=stochres
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=8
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

# The first option changes from one array task to the next.
swept=() folder='' settings=1 rest=${SLURM_ARRAY_TASK_ID:-0}
while [[ ${1:-} == --sweep ]]; do
    [[ ${2:-} =~ ^-*([a-z][a-z-]*)=(.+)$ ]] || refuse "--sweep: expected OPTION=A,B, not '${2:-}'"
    option=${BASH_REMATCH[1]}
    IFS=, read -ra values <<<"${BASH_REMATCH[2]}"
    value=${values[rest % ${#values[@]}]}
    rest=$((rest / ${#values[@]})) settings=$((settings * ${#values[@]}))
    swept+=("--$option=$value")
    folder+=${folder:+_}$option-${value//[^[:alnum:].+-]/_}
    shift 2
done
(($#)) || refuse "name a command of stochres, such as solve or invest"
arguments=("$@")
if [[ $folder ]]; then
    advice="there are $settings settings, and --array=0-$((settings - 1)) runs them all"
    [[ ${SLURM_ARRAY_TASK_ID:-} ]] || refuse "a sweep is an array job: $advice"
    ((rest == 0)) || refuse "no task $SLURM_ARRAY_TASK_ID: $advice"
    has_out=''
    for place in "${!arguments[@]}"; do
        if [[ ${arguments[place]} == --out=* ]] || { ((place)) && [[ ${arguments[place - 1]} == --out ]]; }; then
            arguments[place]+=/$folder has_out=yes
        fi
    done
    [[ $has_out ]] || refuse "a sweep needs --out DIR"
fi
command=(stochres "$1")
case $1 in
    solve | compare | prepare | invest)
        command+=(--threads "$threads")
        ((restarts == 0)) || command+=(--resume)
        ;;
    contingencies | check | assess) command+=(--threads "$threads") ;;
esac
run "${command[@]}" "${arguments[@]:1}" "${swept[@]}"
