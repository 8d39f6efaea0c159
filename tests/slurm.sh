#!/usr/bin/env bash
# Runs the workflow on a real one-node Slurm on loopback, and checks that timed jobs had the node to themselves.
# For a disposable Debian machine, as root, with the `slurm` extra installed and snakemake on PATH.
set -euo pipefail
config=/etc/slurm/slurm.conf
[ ! -e $config ] || { echo "$config exists; this script does not touch a configured Slurm" >&2; exit 1; }
dpkg -s slurmctld slurmd slurm-client munge >/dev/null 2>&1 ||
    { apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq slurmctld slurmd slurm-client munge; }

work=$(mktemp -d)
chmod 755 "$work"
trap 'kill $(jobs -p) 2>/dev/null; wait; rm -rf $config "$work"' EXIT
node=$(hostname -s)
cat >$config <<CONFIG
ClusterName=alloclab
SlurmctldHost=$node(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket=$work/munge.socket
SlurmUser=root
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
JobCompType=jobcomp/filetxt
JobCompLoc=$work/jobs.txt
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
SlurmdParameters=config_overrides
NodeName=$node NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=main Nodes=$node Default=YES State=UP
CONFIG
mungekey --create --keyfile "$work/munge.key"
munged --foreground --force --key-file "$work/munge.key" --socket "$work/munge.socket" \
    --pid-file "$work/munge.pid" --seed-file "$work/munge.seed" 2>"$work/munge.log" &
sleep 1
slurmctld -D >"$work/slurmctld.log" 2>&1 &
slurmd -D >"$work/slurmd.log" 2>&1 &
for _ in {1..30}; do [ "$(sinfo -h -o %t 2>/dev/null)" != idle ] || break; sleep 1; done
[ "$(sinfo -h -o %t)" = idle ] || { cat "$work"/*.log; exit 1; }

alloclab init "$work/project"
cd "$work/project"
rm traces/python.parquet
traces=$(ls traces/*.parquet | wc -l)
echo 'allocators: [tlsf, buddy, glibc]' >config.yaml
timeout 900 snakemake --profile profiles/slurm --slurm-status-command squeue --slurm-init-seconds-before-status-checks 5

# An exclusive job is given all four CPUs, though it asks for one.
scontrol show jobs --oneliner | grep -o 'NumCPUs=[0-9]*\|OverSubscribe=[A-Z]*\|Comment=rule_[a-z]*' | paste - - - | tee jobs
[ "$(grep -c 'NumCPUs=4.*OverSubscribe=NO.*rule_time' jobs)" = "$traces" ]
# A replay gets its four threads, however few cores the machine that submits it has.
[ "$(grep -c 'NumCPUs=4.*rule_analyse' jobs)" = "$traces" ]
python - "$traces" <<'PYTHON'
import platform
import sys

import duckdb

runs = duckdb.connect("results.duckdb", read_only=True).sql("SELECT status, host, count(*) FROM runs GROUP BY ALL")
assert runs.fetchall() == [("ok", platform.node(), 3 * int(sys.argv[1]))], runs
PYTHON
test -s reports/index.html
echo "slurm: ok"
