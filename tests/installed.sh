#!/usr/bin/env bash
# Usage: tests/installed.sh wheel|git
# Installs alloclab in a fresh venv outside the checkout, makes site-packages read-only, and runs a new project.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'chmod -R u+w "$work"; rm -rf "$work"' EXIT
cd "$work"

python3 -m venv venv
case $1 in
wheel) venv/bin/pip wheel -q --no-deps "$checkout" && venv/bin/pip install -q ./alloclab-*.whl ;;
git) venv/bin/pip install -q "git+file://$checkout" ;;
esac
chmod -R a-w venv
touch installed

# Root ignores permissions unless it gives up the right to.
run=(env -u ALLOCLAB_CACHE "HOME=$work/home" "XDG_CACHE_HOME=$work/home/cache" "PATH=$work/venv/bin:$PATH")
[ "$(id -u)" != 0 ] || run=(setpriv --bounding-set=-dac_override --inh-caps=-dac_override "${run[@]}")
"${run[@]}" test ! -w venv/lib

"${run[@]}" alloclab init project
cd project
for file in Snakefile config.yaml profiles/default/config.yaml traces/sqlite.parquet; do cmp "$file" "$checkout/$file"; done
diff -r "$checkout/workflow/rules" ../venv/lib/python*/site-packages/alloclab/template/workflow/rules
"${run[@]}" alloclab record -o traces/sort.parquet -- sort config.yaml >/dev/null
"${run[@]}" alloclab logger -o logger.c >/dev/null
"${run[@]}" alloclab export tlsf --target cortex-m4 -o heap.c >/dev/null
"${run[@]}" alloclab replay traces/sort.parquet --allocator "$checkout/docs/examples/bump.c" --time-budget 2 >/dev/null
cp -r . ../from-checkout
# Three allocators keep this short; the rules are the same for all.
workflow=(snakemake --cores 8 --config 'allocators=[tlsf, best_fit, glibc]' repeats=2)
"${run[@]}" "${workflow[@]}" >log 2>&1 || { cat log; exit 1; }
# The same project and libraries, with the checkout's code in place of the installed copy.
(
    cd ../from-checkout
    "${run[@]}" "PYTHONPATH=$checkout:$checkout/workflow" "ALLOCLAB_CACHE=$work/project/.alloclab/cache" \
        "${workflow[0]}" results.duckdb "${workflow[@]:1}" >log 2>&1 || { cat log; exit 1; }
)
"${run[@]}" python - <<'PYTHON'
import duckdb

installed, checkout = (duckdb.connect(f"{folder}/results.duckdb", read_only=True) for folder in (".", "../from-checkout"))
runs = installed.sql("SELECT status, count(*), count(peak_resident_bytes) FROM runs GROUP BY ALL").fetchall()
assert runs == [("ok", 21, 7)], runs
measured = "regexp_matches(name, '(^|_)ns($|_)|repeats|resident')"
for table in ("traces", "allocators", "runs", "sizing", "failure_curve", "timeline", "saturated", "problems"):
    query = f"SELECT COLUMNS(lambda name: NOT {measured}) FROM {table} ORDER BY ALL"
    assert installed.sql(query).fetchall() == checkout.sql(query).fetchall(), f"{table} differs from the checkout's"
PYTHON
test -s reports/allocators/tlsf.html
test -z "$(find ../venv -newer ../installed)"
echo "installed from $1: ok"
