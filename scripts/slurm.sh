#!/bin/bash
# Starts a real one-node Slurm on loopback, runs studies through it, and checks that each equals its single run.
#
# Usage: scripts/slurm.sh [PATH_TO_SQM]
# Needs root, and Debian's slurm-wlm, munge and iproute2. The cluster has its own network namespace, key and
# configuration, so it neither meets nor disturbs another Slurm on the machine, and nothing of it is left behind.
set -euo pipefail

repository=$(dirname "$(dirname "$(realpath "$0")")")
sqm=$(realpath -m "${1:-$repository/target/release/sqm}")

fail() {
    echo "slurm.sh: $*" >&2
    exit 1
}

if [ -z "${SQM_SLURM_ISOLATED:-}" ]; then
    [ -x "$sqm" ] || fail "there is no program $sqm; build it, or give its path"
    for tool in munged mungekey slurmctld slurmd sbatch ip unshare; do
        command -v "$tool" >/dev/null || fail "$tool is missing; install slurm-wlm, munge and iproute2"
    done
    unshare --net --uts true || fail "cannot make a network namespace; this needs root with CAP_SYS_ADMIN"
    SQM_SLURM_ISOLATED=1 exec unshare --net --uts "$0" "$sqm"
fi

cluster=$(mktemp -d)
daemons=()
export SLURM_CONF=$cluster/slurm.conf

stop_cluster() {
    local status=$?
    if [ "$status" -ne 0 ]; then
        find "$cluster" -name '*.log' -exec tail -v -n 15 {} + >&2
        timeout 10 scancel --partition=main || true
    fi
    [ "${#daemons[@]}" -eq 0 ] || kill "${daemons[@]}" || true
    wait
    rm -rf "$cluster"
}
trap stop_cluster EXIT

# Runs a command until it succeeds, for five minutes at most.
await() {
    local deadline=$((SECONDS + 300))
    until "$@"; do
        [ "$SECONDS" -lt "$deadline" ] || fail "gave up waiting for: $*"
        kill -0 "${daemons[@]}" || fail "a daemon has stopped"
        sleep 0.5
    done
}

node_is_idle() { [ "$(sinfo --noheader --format=%t 2>/dev/null)" = idle ]; }
queue_is_empty() { [ -z "$(squeue --noheader)" ]; }

start_cluster() {
    hostname localhost
    ip link set lo up
    # The resolver gives no IPv4 address to a machine whose only one is 127.0.0.1.
    ip address add 127.0.0.2/8 dev lo
    chmod 755 "$cluster"
    mkdir "$cluster/state" "$cluster/spool"
    cat >"$SLURM_CONF" <<END
ClusterName=sqm
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket=$cluster/munge.socket
StateSaveLocation=$cluster/state
SlurmdSpoolDir=$cluster/spool
SlurmctldPidFile=$cluster/slurmctld.pid
SlurmdPidFile=$cluster/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2
PartitionName=main Nodes=localhost Default=YES State=UP
END
    mungekey --create --keyfile="$cluster/munge.key"
    munged --foreground --key-file="$cluster/munge.key" --socket="$cluster/munge.socket" \
        --pid-file="$cluster/munged.pid" --seed-file="$cluster/munged.seed" >"$cluster/munged.log" 2>&1 &
    daemons+=($!)
    await test -S "$cluster/munge.socket"
    slurmctld -D >"$cluster/slurmctld.log" 2>&1 &
    daemons+=($!)
    slurmd -D -N localhost >"$cluster/slurmd.log" 2>&1 &
    daemons+=($!)
    await node_is_idle
    echo "$(sinfo --version) is up, with one node"
}

# Simulated values: a level of 10, with steps in 2003 and 2006.
write_spec() {
    cat >model.sqm <<'END'
@data index
table
year  value
2001  10.1
2002   9.8
2003  14.2
2004  10.3
2005   9.9
2006   7.1
2007  10.0
2008   9.7
end_table

@axis year  index.year

@define
level   estimate(5)
effect  0

@observation survey
observed    index.value
expected    level + effect
likelihood  normal(sd = 0.3)

@hypothesis year_effect
each  y = year
set   effect[year = y]  estimate(0)
END
}

# Takes the number of shards, and then an sqm command.
check_study() {
    local shards=$1 command=$2
    shift
    "$sqm" "$@" --out "single $command" >/dev/null
    "$sqm" "$@" --out "slurm $command" --slurm "$shards"
    await queue_is_empty
    diff --recursive --exclude=pieces "single $command" "slurm $command" || fail "$command differs from its single run"
    local jobs
    jobs=$(cat "slurm $command"/pieces/*/shard*.log | grep -c '^Shard .* is done')
    [ "$jobs" -ge "$shards" ] || fail "$command did not run as $shards shards"
    echo "$command: $jobs shard jobs gave the same files as the single run"
}

start_cluster
# A shell or Slurm would change this name, if it ever reached one as code or as a pattern.
folder="$cluster/it's 100%j \$(false) \"work\"; here"
mkdir "$folder"
cd "$folder"
write_spec
check_study 3 compare model.sqm --among year_effect --set 'level=estimate(6, 0, 2 * 10)'
check_study 2 select model.sqm
mkdir 'back\slash'
cd 'back\slash'
check_study 2 compare ../model.sqm --among year_effect
