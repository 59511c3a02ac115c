#!/bin/bash
# Staging before a storm, one rank per task. See docs/prepare.md.
#
#   sbatch [Slurm options] slurm/prepare.sbatch CASE --damage CSV --out DIR [options of prepare]
#
#SBATCH --job-name=stochres-prepare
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

command=(stochres prepare --threads "$threads")
((restarts == 0)) || command+=(--resume)
run "${command[@]}" "$@"
