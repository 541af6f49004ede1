import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { chmodSync, writeFileSync } from "node:fs";
import { hostname } from "node:os";
import { join } from "node:path";
import { ENV, run, scratch } from "./harness.ts";
import { freePort, until } from "./servers.ts";

/**
 * A real four-node Slurm, node[0-3], in a PID namespace so that nothing of it outlasts `stop`. `more` are further lines
 * of slurm.conf, whose nodes have no slurmd.
 */
export async function startSlurm(more = [], cpus = 1) {
  const folder = scratch();
  chmodSync(folder, 0o755);
  const nodes = [];
  for (const at of [0, 1, 2, 3])
    nodes.push(
      `NodeName=node${at} NodeHostname=host${at} NodeAddr=127.0.0.1 Port=${await freePort()} CPUs=${cpus} Features=${at % 2 ? "odd" : "even"},any`,
    );
  const settings = `ClusterName=test SlurmctldHost=${hostname().split(".")[0]}(127.0.0.1) SlurmctldPort=${await freePort()} SlurmUser=root
    AuthInfo=socket=${folder}/munge StateSaveLocation=${folder} SlurmdSpoolDir=${folder}/%n SlurmctldPidFile=${folder}/pid
    SlurmdPidFile=${folder}/%n.pid SlurmctldLogFile=${folder}/log SlurmdLogFile=${folder}/%n.log ProctrackType=proctrack/pgid
    TaskPlugin=task/none MpiDefault=none SlurmdParameters=config_overrides ReturnToService=2 MailProg=/bin/true
    SchedulerParameters=bf_interval=1,sched_interval=1`;
  const env = { SLURM_CONF: join(folder, "slurm.conf") };
  writeFileSync(
    env.SLURM_CONF,
    [
      ...settings.split(/\s+/),
      ...nodes,
      ...more,
      "PartitionName=all Nodes=node[0-3] Default=YES",
      "PartitionName=gpu Nodes=node[1-3] Hidden=YES\n",
    ].join("\n"),
  );
  writeFileSync(join(folder, "key"), randomBytes(64), { mode: 0o600 });
  const script = `munged -F -f --key-file=$PWD/key --socket=$PWD/munge --pid-file=$PWD/munge.pid --seed-file=$PWD/seed &
    until [ -S munge ]; do sleep 0.05; done
    slurmctld -D & for n in 0 1 2 3; do slurmd -D -N node$n & done
    # In the foreground, so that this shell, as process 1, reaps what a job leaves.
    cat; exit`;
  const daemons = spawn("unshare", ["--pid", "--fork", "--kill-child", "--mount-proc", "sh", "-c", script], {
    cwd: folder,
    env: { ...ENV, ...env },
    stdio: ["pipe", "ignore", "ignore"],
  });
  const slurm = async (...argv) => (await run(argv, { env, cwd: folder, keep: true })).stdout.trim();
  await until(async () => (await slurm("sinfo", "-p", "all", "-ho", "%D %t")) === "4 idle");
  const stop = () => {
    daemons.stdin.end();
    return once(daemons, "exit");
  };
  return { env, slurm, stop };
}
