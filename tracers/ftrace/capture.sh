#!/bin/sh
# Records the Linux scheduler as ftrace text, in an instance of its own, so that other tracing is left alone.
set -eu

usage() {
    cat <<'END'
usage: capture.sh [-o FILE] [-b KILOBYTES] [-d SECONDS | COMMAND [ARGUMENT...]]
  -o  the trace to write, which must not exist (trace.txt)
  -b  the buffer of each core (16384)
  -d  how long to record, if there is no command (10)
example: sudo sh capture.sh -o traces/baseline/run01.txt ./controller --cycles 500
END
}

fail() {
    echo "capture.sh: $1" >&2
    exit 2
}

output=trace.txt kilobytes=16384 seconds=
while getopts o:b:d:h option; do
    case $option in
        o) output=$OPTARG ;;
        b) kilobytes=$OPTARG ;;
        d) seconds=$OPTARG ;;
        h) usage; exit 0 ;;
        *) usage >&2; exit 2 ;;
    esac
done
shift $((OPTIND - 1))
case $kilobytes in '' | *[!0-9]*) fail "-b takes a whole number of kilobytes" ;; esac
case $seconds in *[!0-9.]* | *.*.* | .) fail "-d takes a number of seconds" ;; esac
[ $# -eq 0 ] || [ -z "$seconds" ] || fail "give -d or a command, not both"
[ $# -gt 0 ] || set -- sleep "${seconds:-10}"
command -v "$1" >/dev/null || fail "the command '$1' is not found"
[ ! -e "$output" ] || fail "$output exists; remove it, or name another file with -o"
[ -d "$(dirname -- "$output")" ] || fail "the folder of $output does not exist; make it"

tracefs=${TRACEFS:-/sys/kernel/tracing}
[ -n "${TRACEFS:-}" ] || [ -d "$tracefs/instances" ] || tracefs=/sys/kernel/debug/tracing
[ -d "$tracefs/instances" ] ||
    fail "tracefs is not in reach; run this as root, after 'mount -t tracefs nodev /sys/kernel/tracing' if need be"
instance=$tracefs/instances/rtsdsl-$$
mkdir "$instance" || fail "cannot make a tracing instance; run this as root"
trap 'rmdir "$instance"' EXIT
# An interrupt ends the command, and what was recorded is still written.
trap : INT TERM HUP

put() {
    [ -e "$instance/$1" ] && echo "$2" >"$instance/$1"
}

put tracing_on 0
put buffer_size_kb "$kilobytes" || fail "the kernel refuses a buffer of $kilobytes kB; give a smaller -b"
# The default clock is each core's own, and can put a wake-up after its switch.
put trace_clock mono || put trace_clock global
for event in sched/sched_switch sched/sched_wakeup sched/sched_wakeup_new; do
    put "events/$event/enable" 1 || fail "the kernel has no event $event; build it with CONFIG_EVENT_TRACING"
done
# These tell a wait for a lock from a sleep. The last two need CONFIG_FTRACE_SYSCALLS.
for event in sched/sched_pi_setprio syscalls/sys_enter_futex syscalls/sys_exit_futex; do
    put "events/$event/enable" 1 || :
done

status=0
put tracing_on 1
RTSDSL_MARKERS=$instance/trace_marker "$@" || status=$?
put tracing_on 0

cat "$instance/trace" >"$output"
lost=$(cat "$instance"/per_cpu/cpu*/stats | awk -F ': *' '/overrun:|^dropped events:/ { n += $2 } END { print n + 0 }')
[ "$lost" -eq 0 ] || echo "capture.sh: $lost events were lost; give a larger -b, or record for less time" >&2
exit "$status"
