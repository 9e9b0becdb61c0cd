# shellcheck shell=bash
# Runs the stages of tests/run, some of them in the background, and reports how long each took.

stage_logs=$(mktemp --directory)
declare -A background_stages=()

# Each has a process group of its own, so that all that it started is told to end, and can clean up.
stop_stages() {
  local process
  for process in "${background_stages[@]}"; do kill -TERM -- "-$process" 2>/dev/null || true; done
  wait
  rm --recursive --force "$stage_logs"
}
trap stop_stages EXIT

# run_stage NAME COMMAND...
run_stage() {
  local began=$SECONDS
  "${@:2}"
  printf '%6d s  %s\n' $((SECONDS - began)) "$1" >>"$stage_logs/times"
}

# start_stage NAME COMMAND...: its output is shown once it has ended.
start_stage() {
  echo "Started in the background: $1"
  set -m
  run_stage "$@" </dev/null &>"$stage_logs/$1.log" &
  set +m
  background_stages[$1]=$!
}

await_stages() {
  local name status
  for name in "${!background_stages[@]}"; do
    echo "Waiting for: $name"
    status=0
    wait "${background_stages[$name]}" || status=$?
    unset "background_stages[$name]"
    cat "$stage_logs/$name.log"
    ((status == 0)) || exit "$status"
  done
}

report_stages() {
  cat "$stage_logs/times"
  printf '%6d s  in all\n' "$SECONDS"
}
