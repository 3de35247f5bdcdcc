#!/usr/bin/env bash
# Runs a study on a real, private, one-node Grid Engine, and compares it with a local run.
# Usage, as root: tests/grid-engine.sh PATH/TO/distrel
set -euo pipefail
if [ $$ != 1 ]; then
  # Grid Engine listens on all interfaces, so it gets a network with only loopback. Its daemons end with us.
  exec unshare --net --uts --pid --fork --kill-child --mount-proc "$0" "$(realpath "$1")"
fi
distrel=$1
study=$(realpath "$(dirname "$0")/fixtures/format-1")
ip link set lo up
hostname localhost
root=$(mktemp -d)
trap 'rm -rf "$root"' EXIT
cd "$root"

export SGE_ROOT=$root SGE_CELL=default SGE_QMASTER_PORT=6444 SGE_EXECD_PORT=6445
mkdir -p default/common spooldb qmaster/job_scripts execd
ln -s /var/lib/gridengine/{bin,lib,util,utilbin} .
echo localhost > default/common/act_qmaster
sed "s,/var/spool/gridengine,$root,; s/sgeadmin/none/" /usr/share/gridengine/default-bootstrap > default/common/bootstrap
/usr/share/gridengine/scripts/init_cluster "$root" default "$root/spooldb" root > /dev/null
sed -E "s,/var/spool/gridengine,$root,; s/^(min_[ug]id).*/\1 0/; s/^(load_report_time).*/\1 00:00:02/" \
  /usr/share/gridengine/default-configuration > global
/usr/lib/gridengine/spooldefaults configuration global
/usr/sbin/sge_qmaster
until qconf -as localhost; do sleep 1; done
/usr/sbin/sge_execd
qconf -ssconf | sed -E 's/^(schedule_interval).*/\1 0:0:2/' > scheduler
qconf -Msconf scheduler
qconf -sq | sed -E 's/^(qname).*/\1 all.q/; s/^(hostlist).*/\1 localhost/; s/^(slots).*/\1 4/
  s/^(load_thresholds|pe_list).*/\1 NONE/' > queue
qconf -Aq queue

cat > sge.yaml <<YAML
type: sge
maximum_jobs: 2
cores: 1
memory: 1GB
walltime: "00:10:00"
job_extra_directives: ["-V"]
scheduler_options: {host: 127.0.0.1}
worker_extra_args: ["--host 127.0.0.1"]
YAML
"$distrel" check "$study" --cluster sge.yaml
"$distrel" run "$study" --out here --workers 0 --target-cov 0.15 > /dev/null
"$distrel" run "$study" --out elastic --cluster sge.yaml --target-cov 0.15 > /dev/null
"$distrel" submit "$study" --out submitted --cluster sge.yaml --target-cov 0.15
for _ in $(seq 120); do [ -z "$(qstat)" ] && break; sleep 1; done
"$distrel" status submitted
cmp here/result.json elastic/result.json
cmp here/result.json submitted/result.json
[ -z "$(qstat)" ]
echo "Grid Engine gave the local run's numbers, and its queue is empty."
