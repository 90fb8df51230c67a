# Sourced by the scripts that emulate: sets up, and defines $bin and `emulating`.
cd "$(dirname "${BASH_SOURCE[0]}")/.."
scripts/setup
bin=$(cd "${CACHEBED_VENV:-.venv}/bin" && pwd)

# Runs a command as this user where the machine allows it to emulate, and under sudo where it does not.
emulating() {
  if [ "$(id -u)" != 0 ] && [[ $("$bin/cachebed" doctor) == *"with sudo"* ]]; then
    echo "This machine lets only root emulate, so the rest runs under sudo." >&2
    local status=0
    sudo env PYTHONDONTWRITEBYTECODE=1 CI="${CI:-}" "$@" || status=$?
    sudo chown -fR "$(id -u):$(id -g)" results .pytest_cache .hypothesis || true
    return $status
  fi
  "$@"
}
