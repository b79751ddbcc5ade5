# Sourced by the other scripts: makes .venv in the checkout, and keeps it in step with
# pyproject.toml. Set PYTHON to choose the interpreter.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
bin=$root/.venv/bin

# install [EXTRAS]
install() {
    local stamp=$root/.venv/installed${1:+-$1}
    cmp -s "$root/pyproject.toml" "$stamp" && return
    if [ ! -x "$bin/pip" ]; then
        # The python3 of macOS is too old, and a .venv made with it would stay in the way.
        if ! "${PYTHON:-python3}" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
            echo "fastmh needs Python 3.11 or later. Name one, as in: PYTHON=python3.13 $0" >&2
            exit 1
        fi
        "${PYTHON:-python3}" -m venv "$root/.venv"
    fi
    echo "Installing fastmh into .venv; this happens once." >&2
    "$bin/python" -m pip install --quiet --editable "$root${1:+[$1]}" >&2
    cp "$root/pyproject.toml" "$stamp"
}
