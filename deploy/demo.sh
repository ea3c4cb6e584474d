# shellcheck shell=bash
# What deploy/quickstart and deploy/cluster share. They source it, from the repository's root, and
# define `fail`, `build`, `accounts` and `scratch`.
# shellcheck disable=SC2154

patience_seconds=60

heading() { printf '\n== %s\n' "$1"; }

# await PROCESS COMMAND...: waits for COMMAND to succeed, and fails if PROCESS ends first.
await() {
  local deadline=$((SECONDS + patience_seconds))
  until "${@:2}"; do
    kill -0 "$1" 2>/dev/null || return 1
    ((SECONDS < deadline)) || fail "nothing happened for $patience_seconds seconds"
    sleep 0.05
  done
}

# ts_of ADDRESS: how far that server has come.
ts_of() {
  [[ $("$build/bohm" status --json --server "$1") =~ \"ts\":\ *([0-9]+) ]] && echo "${BASH_REMATCH[1]}"
}

# transfers_have_begun ADDRESS. Opening an account takes one timestamp, so later ones are transfers.
transfers_have_begun() {
  local ts
  ts=$(ts_of "$1") && ((ts > accounts))
}

# books DUMP_OPTION...: the money in all, and a checksum of every row.
books() {
  "$build/bohm" dump accounts --format csv "$@" | sort >"$scratch/rows" || return
  awk -F , '$1 != "id" { count++; money += $3 }
    END { printf "%d accounts hold %.0f in all, and their checksum is ", count, money }' "$scratch/rows"
  cksum <"$scratch/rows" | cut -d ' ' -f 1
}
