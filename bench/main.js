// npm run bench [-- [--runs=N] [--against=FOLDER] [WORD...]] runs the workloads whose names have one of the words.
import { cpus, totalmem } from "node:os";
import { parseArgs } from "node:util";
import { copyWorkloads } from "./copy.js";
import { coreWorkloads } from "./cores.js";
import { startFleet } from "./fleet.js";
import { measureFlux } from "./flux.js";
import { hostsWorkloads } from "./hosts.js";
import { compareIdsets } from "./idsets.js";
import { compare, compareBuilds } from "./measure.js";
import { measureSimulated } from "./simulated.js";
import { workloads } from "./workloads.js";

const { values, positionals } = parseArgs({
  options: { runs: { type: "string", default: "3" }, against: { type: "string" } },
  allowPositionals: true,
});
const runs = Number(values.runs);
const wanted = (name) => positionals.length === 0 || positionals.some((word) => name.includes(word));

console.log(
  `${cpus().length} x ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB, Node ${process.version}`,
);
const fleet = await startFleet();
try {
  const all = [workloads, coreWorkloads, copyWorkloads, hostsWorkloads].flatMap((list) => list(fleet));
  for (const workload of all.filter(({ name }) => wanted(name)))
    await (values.against
      ? compareBuilds(workload, runs, fleet, values.against)
      : compare(workload, runs, fleet));
  if (!values.against) await measureFlux(wanted, runs, fleet);
} finally {
  await fleet.stop();
}
if (wanted("simulated ranks") && !values.against) await measureSimulated(runs);
if (wanted("idsets") && !values.against) compareIdsets(runs);
