# shellcheck shell=bash
# How the client and bench/node are built. Their `build` scripts source it, from their own folders.

# Whether the file $1 is missing, or older than anything in the other arguments.
is_stale() {
  [[ ! -e $1 || -n $(find "${@:2}" -type f -newer "$1" -print -quit) ]]
}

# build_package SOURCE... leaves dist/, and does nothing if that is up to date.
build_package() (
  # Tests that run side by side all ask for it.
  exec {lock}<.
  flock "$lock"

  if is_stale node_modules/.package-lock.json package-lock.json; then
    npm ci --include=dev --ignore-scripts --no-dry-run --loglevel=error >&2
  fi
  if is_stale node_modules/.built package.json tsconfig.json "$@" || [[ ! -d dist ]]; then
    rm -rf dist node_modules/.built
    npm run --silent build >&2
    touch node_modules/.built
  fi
)
