#!/bin/sh
# Stores what PLINK v1.90b6.26 writes for each command of lines.txt, under its line's number.
# With FASTMH_REFERENCE_DIR, also stores checksums of what it writes for those of real.txt.
set -eu
here=$(cd "$(dirname "$0")" && pwd) work=$(mktemp -d)
trap 'rm -r "$work"' EXIT
python "$here/make_inputs.py" "$work"
cd "$work"

run() {  # the list, the folder for its results, and flags to add
    mkdir "$2"
    grep -n -v '^#' "$1" | while IFS=: read -r number flags; do
        # PLINK fails on --mperm, but only after it has written the other files.
        eval "plink1.9 $flags $3 --memory 256 --out $2/$number" >/dev/null 2>&1 || true
        grep -E 'pass filters|removed due|valid clusters|inflation est|^Error' "$2/$number.log" >kept
        mv kept "$2/$number.log"
    done
    rm -f "$2"/*.hh
}

run "$here/lines.txt" plink ""
tar --sort=name --mtime=@0 --owner=0 --group=0 -cf - plink | xz -9 >"$here/plink.tar.xz"
if [ -n "${FASTMH_REFERENCE_DIR:-}" ]; then
    real=$FASTMH_REFERENCE_DIR/genomics/real/hapmap10
    run "$here/real.txt" real "--bfile $real --within $real.clusters --allow-no-sex"
    (cd real && rm ./*.log && sha256sum -- *) >"$here/real.sha256"
fi
