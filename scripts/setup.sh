# Sourced by run and test. `set_up GROUP...` makes .venv hold the project, at the tested versions, and those groups.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv="$root/.venv"

find_python() {
    local candidate
    for candidate in ${PYTHON:+"$PYTHON"} python3 python3.11 python3.12 python3.13; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    echo "mtsmto needs Python 3.11 or newer: install it, or name it in PYTHON." >&2
    return 1
}

set_up() {
    local group groups=() stamp wanted python
    for group in "$@"; do groups+=(--group "$group"); done
    stamp="$venv/installed-$(IFS=-; echo "$*")"
    # The path counts too, because a virtual environment does not survive a move.
    wanted="$root $(cat "$root/pyproject.toml" "$root/constraints.txt" | cksum)"
    [ "$(cat "$stamp" 2>/dev/null)" = "$wanted" ] && return

    echo "Setting up $venv. The first time, this takes a few minutes." >&2
    python=$(find_python) || exit 1
    "$python" -m venv "$venv" >&2
    (
        cd "$root"
        "$venv/bin/python" -m pip install --quiet "pip>=25.1"  # the first to know dependency groups
        "$venv/bin/python" -m pip install --quiet --constraint constraints.txt \
            --editable ".[agents,cluster]" ${groups[@]+"${groups[@]}"}
    ) >&2
    echo "$wanted" >"$stamp"
}
