#!/bin/bash
# Runs the job scripts under a real two-node Slurm that lives only as long as this script.
#
#   slurm/try-loopback.sh [CHECK...]      the named checks, or all of them
#   slurm/try-loopback.sh -- COMMAND...   any command, such as bash, beside that Slurm
#
# It needs root, stochres on PATH, and Debian's slurmctld, slurmd, slurm-client, munge and iproute2.
# shellcheck disable=SC2317  # the checks are called by name
set -euo pipefail

# The network namespace has no way out, and the process namespace takes the daemons with it.
if (($$ != 1)); then
    exec unshare --net --uts --pid --fork --kill-child --mount-proc bash "$0" "$@"
fi
trap 'exit 130' INT TERM

STOCHRES_SLURM_DIR=$(realpath "$(dirname "$0")")
state=$(mktemp -d -t stochres-slurm.XXXXXX)
export STOCHRES_SLURM_DIR SLURM_CONF=$state/slurm.conf SLURM_MPI_TYPE=${SLURM_MPI_TYPE:-pmi2}
# Open MPI declines root unless it is asked.
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
out="$state/it's \$HOME \"out\""
quick=(--static --no-dr --meg-units 0 --time-limit 90)
two_ranks=(--nodes=1 --ntasks-per-node=2)

# Each node has a network namespace of its own, on a bridge to the controller.
start_network() {
    hostname head
    mount -t tmpfs tmpfs /run
    printf '127.0.0.1 localhost\n10.0.0.9 head\n10.0.0.1 node1\n10.0.0.2 node2\n' >"$state/hosts"
    mount --bind "$state/hosts" /etc/hosts
    ip link set lo up
    ip link add switch up type bridge
    ip address add 10.0.0.9/24 dev switch
    for n in 1 2; do
        ip netns add "node$n"
        ip link add "port$n" up master switch type veth peer name eth0 netns "node$n"
        ip -n "node$n" address add "10.0.0.$n/24" dev eth0
        ip -n "node$n" link set eth0 up
        ip -n "node$n" link set lo up
    done
}

start_slurm() {
    cat >"$SLURM_CONF" <<CONF
ClusterName=loopback
SlurmctldHost=head
AuthInfo=socket=$state/munge.socket,cred_expire=5
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/%n
TmpFS=$state
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/%n.pid
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SchedulerParameters=sched_interval=2,batch_sched_delay=0
SlurmdParameters=config_overrides
NodeName=node[1-2] CPUs=2 RealMemory=40000
PartitionName=main Nodes=ALL Default=YES
CONF
    chmod 755 "$state"
    mungekey --create --keyfile="$state/munge.key"
    munged --key-file="$state/munge.key" --socket="$state/munge.socket" --pid-file="$state/munge.pid" \
        --seed-file="$state/munge.seed" --log-file="$state/munge.log"
    slurmctld -D >"$state/slurmctld.log" 2>&1 &
    for node in node1 node2; do
        mkdir "$state/$node"
        # The nodes share no memory, so their ranks can only talk over the network. `ip netns
        # exec` would hide the control groups, which slurmd needs.
        nsenter --net="/run/netns/$node" unshare --uts --ipc --mount \
            sh -c "hostname $node && mount -t tmpfs tmpfs /dev/shm && exec slurmd -D" \
            >"$state/$node.log" 2>&1 &
    done
    await nodes_are_idle
}

fail() {
    echo "FAILED: $1. The logs are in $state" >&2
    exit 1
}

await() {
    local deadline=$((SECONDS + 180))
    until "$@" 2>/dev/null; do
        ((SECONDS < deadline)) || fail "waited in vain for: $*"
        [[ ! ${job:-} ]] || ! queue_is_empty || "$@" || fail "job $job ended before: $*"
        sleep 1
    done
}

expect() { "$@" || fail "$*"; }
nodes_are_idle() { [[ $(sinfo --noheader --format=%T) == idle ]]; }
queue_is_empty() { [[ ! $(squeue --noheader) ]]; }
logged() { grep -qs -- "$1" "$log"; }
bytes_from() { awk -v port="$1:" '$1 == port { print $2 }' /proc/net/dev; }
holds_multipliers() { grep -qs '"multipliers"' "$1/checkpoint.json"; }

# submit SCRIPT [SLURM OPTIONS] -- ARGUMENTS
submit() {
    local script=$STOCHRES_SLURM_DIR/$1 options=()
    shift
    while [[ $1 != -- ]]; do options+=("$1") && shift; done
    job=$(sbatch --parsable --output="$log" --time=10 "${options[@]}" "$script" "${@:2}")
}

expect_completed() {
    await queue_is_empty
    [[ $(squeue --noheader --states=all --jobs="$job" --format=%T | sort -u) == COMPLETED ]] ||
        fail "job $job did not complete"
}

# The warned job writes its plan and comes back. A cancel then writes the plan again, for good.
expect_requeue_and_cancel() {
    await logged requeueing
    expect rm "$1/plan.json"
    touch "$state/requeued"
    await logged "run 2,.*--resume"
    await test "$1/checkpoint.json" -nt "$state/requeued"
    scancel "$job"
    await queue_is_empty
    ! logged "starts afresh" || fail "the second run found no checkpoint"
    expect test "$(grep -c requeueing "$log")" = 1
    expect test -f "$1/plan.json"
}

check_ef() {
    submit ef.sbatch --cpus-per-task=1 -- bw33 --out "$out/ef" --scenarios 1 "${quick[@]}"
    expect_completed
    expect test -f "$out/ef/plan.json"
}

check_wall_time() {
    # Slurm's own warning: it is due after 30 s, and Slurm looks twice a minute.
    submit ef.sbatch --cpus-per-task=1 --time=3 --signal=B:USR1@125 -- bw33 --out "$out/wall" --time-limit 150
    expect_requeue_and_cancel "$out/wall"
}

check_ph() {
    submit ph.sbatch "${two_ranks[@]}" -- bw33 --out "$out/ph" --scenarios 4 --ph-iterations 2 "${quick[@]}"
    expect_completed
    expect test -f "$out/ph/plan.json"
}

warn_two_ranks() {
    STOCHRES_LAUNCHER=$1 submit ph.sbatch "${two_ranks[@]}" -- \
        bw33 --out "$out/$1" --scenarios 8 --gap 0 "${quick[@]}"
    await holds_multipliers "$out/$1"
    scancel --batch --signal=USR1 "$job"
    expect_requeue_and_cancel "$out/$1"
}

check_srun() { warn_two_ranks srun; }
check_mpiexec() { warn_two_ranks mpiexec; }

check_array() {
    stochres init "$out/my feeder" >/dev/null
    submit array.sbatch --array=0-3%1 -- --out "$out/array" --case bw33 --case "$out/my feeder" \
        --scenarios 2,3 -- "${quick[@]}"
    expect_completed
    for pair in {bw33,"my feeder"}-{2,3}; do expect test -f "$out/array/$pair/plan.json"; done
}

check_network() {
    local before
    stochres damage bw33-invest --wind 20 --count 6 --out "$state/damage.csv" >/dev/null
    before=$(bytes_from port2)
    # The wheel's default, UCX, can make an address that is too long for Slurm's pmi2.
    MPIR_CVAR_CH4_NETMOD=ofi submit job.sbatch --nodes=2 --ntasks-per-node=1 -- \
        invest bw33-invest --damage "$state/damage.csv" --budget 1e6 --time-limit 25 --out "$out/network"
    expect_completed
    expect grep -q '"ranks": 2' "$out/network/investment.json"
    # Slurm's own messages come to far less than the second rank's plans.
    expect test $(($(bytes_from port2) - before)) -gt 100000
}

check_study() {
    cat >"$state/study.py" <<'STUDY'
import os, pathlib, sys, time
out, shard = pathlib.Path(sys.argv[2]), sys.argv[4]
print("began", shard)
if "SLURM_RESTART_COUNT" not in os.environ:
    time.sleep(10)
out.mkdir(parents=True, exist_ok=True)
(out / shard.replace("/", " of ")).touch()
STUDY
    submit array.sbatch --array=0-1 -- --out "$out/study" --study "$state/study.py"
    await logged "began 0/2"
    await logged "began 1/2"
    # The last task has the array's own id: its requeue must leave the other task alone.
    scancel --batch --signal=USR1 "${job}_1"
    expect_completed
    expect test "$(grep -c "began 0/2" "$log") $(grep -c "began 1/2" "$log")" = "1 2"
    expect test -f "$out/study/0 of 2" -a -f "$out/study/1 of 2"
}

start_network
start_slurm
if [[ ${1:-} == -- ]]; then
    "${@:2}"
else
    (($#)) || set -- ef wall_time ph srun mpiexec array study network
    for name; do
        declare -F "check_$name" >/dev/null || fail "there is no check '$name'"
        log=$state/$name.out
        "check_$name"
        echo "passed: $name"
    done
fi
echo "The logs are in $state"
