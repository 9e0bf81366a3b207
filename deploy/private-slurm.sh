#!/usr/bin/env bash
# A private one-node Slurm on loopback, for trying and testing mmcdist.
#
#   eval "$(deploy/private-slurm.sh start DIR)"    # exports SLURM_CONF
#   deploy/private-slurm.sh stop DIR
#
# Run it as root. It needs python3 and Debian's slurmctld, slurmd, slurm-client and munge.
# The node declares 8 CPUs and 32 GB whatever the machine has, and enforces neither.
# A requeued job waits 5 s here (cred_expire), not the usual 2 minutes.
set -euo pipefail
PATH=$PATH:/usr/sbin

fail() { echo "private-slurm.sh: $*" >&2; exit 1; }

within() {  # within SECONDS COMMAND...: repeat the command until it succeeds.
    local deadline=$((SECONDS + $1))
    until "${@:2}"; do
        ((SECONDS < deadline)) || return 1
        sleep 0.1
    done
}

# A stale pid file may name another process by now, so its command line is checked too.
running() { pid=$(cat "$dir/$1.pid" 2>/dev/null) && grep -qsF "$dir/" "/proc/$pid/cmdline"; }
stopped() { ! running "$1"; }
node_is_idle() { [[ $(sinfo --noheader --format=%t 2>/dev/null) == idle ]]; }
queue_is_empty() { [[ -z $(squeue --noheader 2>/dev/null) ]]; }

configure() {
    local host controller_port node_port
    host=$(hostname -s)
    read -r controller_port node_port < <(python3 -c '
import socket
servers = [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]
print(*(server.getsockname()[1] for server in servers))')
    cat >"$SLURM_CONF" <<CONF
ClusterName=private
SlurmctldHost=$host(127.0.0.1)
SlurmctldPort=$controller_port
SlurmdPort=$node_port
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=$(id -un)
SlurmdUser=$(id -un)
AuthType=auth/munge
AuthInfo=socket=$dir/munge.socket,cred_expire=5
StateSaveLocation=$dir/state
SlurmdSpoolDir=$dir/spool
SlurmctldPidFile=$dir/slurmctld.pid
SlurmdPidFile=$dir/slurmd.pid
SlurmctldLogFile=$dir/slurmctld.log
SlurmdLogFile=$dir/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SlurmdParameters=config_overrides
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
ReturnToService=2
KillWait=5
NodeName=$host NodeAddr=127.0.0.1 CPUs=8 RealMemory=32768
PartitionName=main Nodes=ALL Default=YES MaxTime=INFINITE State=UP
CONF
}

start() {
    for program in munged slurmctld slurmd sbatch python3; do
        command -v $program >/dev/null || fail "$program is not installed"
    done
    stopped slurmctld || fail "Slurm is already running in $dir"
    # Whoever can reach the munge socket can submit jobs, so the folder is private.
    [[ -f $SLURM_CONF || -z $(ls -A "$dir" 2>/dev/null) ]] || fail "$dir is not empty"
    mkdir -p "$dir"/{state,spool}
    chmod 700 "$dir"
    trap stop EXIT
    configure
    (umask 077 && head -c 128 /dev/urandom >"$dir/munge.key")
    {
        munged --force --socket="$dir/munge.socket" --key-file="$dir/munge.key" \
            --pid-file="$dir/munged.pid" --log-file="$dir/munged.log" --seed-file="$dir/munge.seed" &&
            slurmctld -c -f "$SLURM_CONF" && slurmd -f "$SLURM_CONF" && within 30 node_is_idle
    } </dev/null >"$dir/start.log" 2>&1 || fail "Slurm didn't start: see the logs in $dir"
    trap - EXIT
    echo "export SLURM_CONF=$SLURM_CONF"
}

stop() {
    if running slurmctld; then
        squeue --noheader --format=%i | xargs -r scancel || true
        within 15 queue_is_empty || true
    fi
    for daemon in slurmd slurmctld munged; do
        running $daemon || continue
        kill "$pid"
        within 10 stopped $daemon || kill -KILL "$pid"
    done
    rm -f "$dir/munge.key"
}

[[ $# == 2 && $1 =~ ^(start|stop)$ ]] || fail "usage: private-slurm.sh start|stop DIR"
dir=$(realpath -m -- "$2")
[[ $dir =~ ^[[:alnum:]/._+-]{1,90}$ ]] ||
    fail "DIR must be a path of at most 90 letters, digits and /._+- for slurm.conf and a socket"
export SLURM_CONF=$dir/slurm.conf
"$1"
