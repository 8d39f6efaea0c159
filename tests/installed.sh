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
# Two allocators keep this short; the rules are the same for all.
"${run[@]}" snakemake --cores 8 --config 'allocators=[tlsf, glibc]' >log 2>&1 || { cat log; exit 1; }
"${run[@]}" python - <<'PYTHON'
import duckdb

runs = duckdb.connect("results.duckdb", read_only=True).sql("SELECT status, count(ns_per_event) FROM runs GROUP BY ALL")
assert runs.fetchall() == [("ok", 12)], runs
PYTHON
test -s reports/allocators/tlsf.html
test -z "$(find ../venv -newer ../installed)"
echo "installed from $1: ok"
