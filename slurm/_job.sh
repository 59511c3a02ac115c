# shellcheck shell=bash
# What the job scripts share: threads, launching, stopping and requeueing.

tasks=${SLURM_NTASKS:-$((${SLURM_JOB_NUM_NODES:-1} * ${SLURM_NTASKS_PER_NODE:-1}))}
threads=${SLURM_CPUS_PER_TASK:-1}
restarts=${SLURM_RESTART_COUNT:-0}
max_requeues=${STOCHRES_MAX_REQUEUES:-3}
stop_seconds=${STOCHRES_STOP_SECONDS:-60}
launcher=${STOCHRES_LAUNCHER:-srun}
# One task of an array has the array's own id, which would address every task.
job=${SLURM_ARRAY_JOB_ID:+${SLURM_ARRAY_JOB_ID}_${SLURM_ARRAY_TASK_ID}}
job=${job:-$SLURM_JOB_ID}

say() { printf 'job %s: %s\n' "$job" "$1" >&2; }

refuse() {
    say "$1"
    exit 2
}

require_number() {
    [[ $2 =~ ^(0|[1-9][0-9]{0,8})$ ]] || refuse "$1: expected a whole number, not '$2'"
}

require_program() {
    command -v "$1" >/dev/null || refuse "$1 is not on PATH: activate its environment before sbatch"
}

# solve ARGUMENTS...: `stochres solve` on the job's tasks, resumed after a requeue.
solve() {
    local command=(stochres solve --threads "$threads")
    ((restarts == 0)) || command+=(--resume)
    run "${command[@]}" "$@"
}

# run COMMAND...: run it on the job's tasks, and end the job with its exit code or a requeue.
run() {
    local launch=() pid status=0
    require_number STOCHRES_MAX_REQUEUES "$max_requeues"
    require_number STOCHRES_STOP_SECONDS "$stop_seconds"
    require_program "$1"
    case $launcher in
        # Some releases of srun do not inherit --cpus-per-task.
        srun) launch=(srun --ntasks="$tasks" --cpus-per-task="$threads" --kill-on-bad-exit=1 --export=ALL) ;;
        mpiexec) launch=(mpiexec -n "$tasks") ;;
        *) refuse "STOCHRES_LAUNCHER: expected srun or mpiexec, not '$launcher'" ;;
    esac
    if ((tasks == 1)); then
        launcher=none launch=()
    else
        require_program "$launcher"
    fi
    prepare_environment

    local warned='' cancelled=''
    trap 'warned=yes' USR1
    trap 'cancelled=yes' TERM
    [[ $launcher != srun ]] || skip_used_step_numbers
    say "run $((restarts + 1)), $tasks task(s) of $threads thread(s): $(printf '%q ' "${launch[@]}" "$@")"
    # In the background, since bash holds signals back while a foreground command runs.
    "${launch[@]}" "$@" &
    pid=$!
    while is_running "$pid" && [[ ! $warned$cancelled ]]; do sleep 0.2 || true; done

    # On a cancel or a preemption Slurm sends SIGTERM to every process by itself.
    if is_running "$pid" && [[ ! $cancelled ]]; then
        say "the wall time is near: stopping"
        send_sigterm "$pid"
    fi
    local deadline=$((SECONDS + stop_seconds))
    while is_running "$pid" && ((SECONDS <= deadline)); do sleep 0.2 || true; done
    if is_running "$pid"; then
        say "still running $stop_seconds s after SIGTERM: giving up on it"
        kill -KILL "$pid" || true
    fi
    wait "$pid" || status=$?

    # Launchers disagree on the exit code of a stopped run, so any but 0 counts as unfinished.
    if [[ $warned && ! $cancelled ]] && ((status != 0)); then
        requeue
        status=143
    fi
    exit "$status"
}

prepare_environment() {
    # The solver gets the task's cores by --threads; these pools would size themselves to the node.
    export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 PYTHONUNBUFFERED=1
    # Open MPI's mpiexec otherwise kills the ranks one second after SIGTERM, before the plan is out.
    export OMPI_MCA_odls_base_sigkill_timeout=${OMPI_MCA_odls_base_sigkill_timeout:-10}
    # Left by an sbatch from within an interactive step, it makes a lone process look for ranks.
    unset SLURM_STEP_NUM_TASKS
}

# Steps count from 0 again after a requeue. MPICH names its shared memory after the step, and
# fails to start on what the stopped run left there.
skip_used_step_numbers() {
    local step
    for ((step = 0; step < restarts; step++)); do srun --nodes=1 --ntasks=1 true || true; done
}

is_running() { kill -0 "$1" 2>/dev/null; }

send_sigterm() {
    if [[ $launcher == srun ]]; then
        # srun answers SIGTERM by killing its tasks outright, so go to the tasks directly.
        scancel --signal=TERM "$job" || true
    else
        kill -TERM "$1" || true
    fi
}

requeue() {
    if ((restarts >= max_requeues)); then
        say "unfinished, and STOCHRES_MAX_REQUEUES is $max_requeues: submit again to go on (solve needs --resume)"
        return
    fi
    say "requeueing"
    scontrol requeue "$job" || say "Slurm refused the requeue: submit again to go on (solve needs --resume)"
}
