# shellcheck shell=bash
# How deploy/build, tests/run and .ci/run drive CMake. They source it, from the repository's root.

# One job for each core, but no more than there are free GiB: a compiler takes up to about one.
job_count() {
  local cores bytes limit
  cores=$(nproc)
  bytes=$(($(awk '$1 == "MemAvailable:" { print $2 }' /proc/meminfo) * 1024))

  # In a container, /proc/meminfo describes the host.
  for limit in /sys/fs/cgroup/memory.max /sys/fs/cgroup/memory/memory.limit_in_bytes; do
    [[ -r $limit ]] || continue
    limit=$(<"$limit")
    if [[ $limit =~ ^[0-9]+$ ]] && ((limit < bytes)); then bytes=$limit; fi
  done

  local gib=$(((bytes + (1 << 29)) >> 30))
  echo $((gib < 1 ? 1 : gib < cores ? gib : cores))
}

# Whether CMake has finished configuring the directory $1, for a checkout in this place.
is_configured() {
  [[ -f $1/build.ninja || -f $1/Makefile ]] &&
    [[ $(sed -n 's/^CMAKE_HOME_DIRECTORY:INTERNAL=//p' "$1/CMakeCache.txt") -ef . ]]
}

# configure DIRECTORY [CMAKE_OPTION...]. A directory that is configured keeps its other options.
configure() {
  local directory=$1 options=("${@:2}")
  if ! is_configured "$directory"; then
    options+=(--fresh -G Ninja)
    if command -v ccache >/dev/null; then options+=(-DCMAKE_CXX_COMPILER_LAUNCHER=ccache); fi
  fi
  cmake -S . -B "$directory" --log-level=WARNING "${options[@]}"
}

# compile DIRECTORY [TARGET...]
compile() {
  local targets=("${@:2}")
  cmake --build "$1" --parallel "$(job_count)" --target "${targets[@]:-all}"
}
