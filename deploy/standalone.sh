#!/usr/bin/env bash
# A standalone Dask scheduler and workers, with TLS and no HTTP ports.
#
#   deploy/standalone.sh start DIR [WORKERS]    a scheduler, fresh credentials and workers
#   deploy/standalone.sh join DIR [WORKERS]     more workers, on this machine or another
#   deploy/standalone.sh stop DIR               end what was started on this machine
#
# WORKERS is one for each core by default, and may be 0. Clients need DIR/scheduler.json and the
# credentials in DIR/tls. The scheduler listens on loopback; for other machines, start it with
# MMCDIST_HOST set to this machine's address (and MMCDIST_PORT, if any free port won't do), share
# or copy DIR (scp -rp), and join there. Workers end when their scheduler does.
# It needs openssl, and the `dask` and `python3` of an environment with mmcdist on the PATH.
set -euo pipefail

fail() { echo "standalone.sh: $*" >&2; exit 1; }

# macOS has no setsid, no nproc and no realpath -m, so Python stands in for them.
new_session='import os, sys; os.setsid(); os.execvp(sys.argv[1], sys.argv[1:])'
cores='import os; print(len(getattr(os, "sched_getaffinity", lambda _: range(os.cpu_count()))(0)))'

within() {  # within SECONDS COMMAND...: repeat the command until it succeeds.
    local deadline=$((SECONDS + $1))
    until "${@:2}"; do
        ((SECONDS < deadline)) || return 1
        sleep 0.1
    done
}

# A stale pid file may name another process by now, so its command line is checked too.
running() { [[ -f $1 ]] && ps -ww -o args= -p "$(<"$1")" | grep -E 'dask (scheduler|worker)' >/dev/null; }
stopped() { ! running "$1"; }
settled() { [[ -s $dir/scheduler.json ]] || ! kill -0 "$1" 2>/dev/null; }

launch() {  # launch NAME scheduler|worker OPTION...
    # Dask opens an HTTP port even with no dashboard, so a preload closes it again.
    python3 -c "$new_session" dask "${@:2}" --protocol tls --scheduler-file "$dir/scheduler.json" \
        --tls-ca-file "$dir/tls/ca.pem" --tls-cert "$dir/tls/cert.pem" --tls-key "$dir/tls/key.pem" \
        --no-dashboard --dashboard-address 127.0.0.1:0 \
        --preload 'def dask_setup(server): server.services.pop("dashboard").stop()' \
        </dev/null >"$here/$1.log" 2>&1 &
    echo $! >"$here/$1.pid"
}

start() {
    stopped "$here/scheduler.pid" || fail "a scheduler is already running in $dir"
    (
        umask 077
        mkdir -p "$here" "$dir/tls"
        rm -f "$dir/scheduler.json" "$dir"/tls/{ca,cert,key}.pem
        openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 3650 \
            -subj /CN=mmcdist -keyout "$dir/tls/key.pem" -out "$dir/tls/cert.pem" \
            2>"$here/openssl.log" || fail "openssl failed: see $here/openssl.log"
        cp "$dir/tls/cert.pem" "$dir/tls/ca.pem"
    )
    trap stop EXIT
    launch scheduler scheduler --host "${MMCDIST_HOST:-127.0.0.1}" --port "${MMCDIST_PORT:-0}"
    within 60 settled $! && [[ -s $dir/scheduler.json ]] ||
        fail "the scheduler didn't start: see $here/scheduler.log"
    join
    trap - EXIT
    printf 'Scheduler file: %s\nTLS folder: %s\n' "$dir/scheduler.json" "$dir/tls"
}

join() {
    [[ -s $dir/scheduler.json ]] || fail "$dir has no scheduler.json: start a scheduler first"
    ((workers > 0)) || return 0
    mkdir -p "$here"
    export {OMP,MKL,OPENBLAS,NUMBA}_NUM_THREADS=1
    local options=(--nworkers "$workers" --nthreads 1 --memory-limit 0 --death-timeout 60)
    # Workers listen on every interface unless they are told otherwise.
    if grep -qF '"tls://127.' "$dir/scheduler.json"; then options+=(--host 127.0.0.1); fi
    launch "workers-$$" worker "${options[@]}"
}

stop() {
    # Credentials on a shared file system are left to the machine that made them.
    [[ ! -f $here/scheduler.pid ]] || rm -f "$dir"/tls/{ca,cert,key}.pem "$dir/scheduler.json"
    for file in "$here"/workers-*.pid "$here/scheduler.pid"; do
        if running "$file"; then
            kill "$(<"$file")" || true
            within 10 stopped "$file" || kill -KILL -- "-$(<"$file")"
        fi
        rm -f "$file"
    done
}

workers=${3:-$(python3 -c "$cores")}
[[ $# =~ ^[23]$ && $1 =~ ^(start|join|stop)$ && $workers =~ ^(0|[1-9][0-9]*)$ ]] ||
    fail "usage: standalone.sh start|join|stop DIR [WORKERS]"
[[ $1 == stop ]] || command -v dask >/dev/null || fail "dask is not on the PATH"
dir=$(python3 -c 'import os, sys; print(os.path.realpath(sys.argv[1]))' "$2")
here=$dir/$(hostname)  # This machine's logs and pid files.
"$1"
