// The launcher's side of a boot and of a run, for more ranks than a machine holds. No rank is real, and there is no SSH.
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { deferred } from "../src/base/async.ts";
import { BootedFlux } from "../src/boot/boot.ts";
import { brokerOptions } from "../src/boot/commands.ts";
import { envelope } from "../src/flux/envelope.ts";
import { jsonPayload, payloadObject } from "../src/flux/json.ts";
import { StreamLink } from "../src/flux/link.ts";
import { Inventory } from "../src/hosts/inventory.ts";
import { measure, median, printTable } from "./measure.js";
import { FLUX_EXEC } from "./tools.js";

const SIZES = [625, 2500, 10_000];
const CHILDREN = 32;
const [ENOENT, ENODATA] = [2, 61];

/** What Flux 0.88's broker asks of PMI, in a tree of its default shape. */
function requestsOf(rank, size) {
  const children = Array.from({ length: CHILDREN }, (_, at) => rank * CHILDREN + 1 + at).filter(
    (one) => one < size,
  );
  const peers = rank === 0 ? children : [Math.floor((rank - 1) / CHILDREN), ...children];
  return [
    "init pmi_version=1 pmi_subversion=1",
    "get_maxes",
    "get_my_kvsname",
    ...["flux.instance-level", "flux.taskmap", "PMI_process_mapping"].map((key) => `get key=${key}`),
    `put key=${rank} value=${"x".repeat(130)}`,
    "barrier_in",
    ...peers.map((peer) => `get key=${peer}`),
    "finalize",
  ];
}

/** An attendant with its broker. Each of its lines comes in a turn of the event loop of its own, as from a host. */
function simulatedBroker(rank, size, command, listener) {
  const [outcome, requests] = [deferred(), requestsOf(rank, size)];
  const say = (line, stream = "stdout") => listener.onOutput(stream, Buffer.from(`${line}\n`));
  const end = () => outcome.resolve({ kind: "exited", code: 0 });
  const goOn = (reply) => {
    if (requests.length > 0) say(`cmd=${requests.shift()}`);
    else if (rank === 0) say(command.argv.at(-1), "stderr");
    else if (reply?.[0] === 0) end(say("detached"));
  };
  setImmediate(() => {
    listener.onStart({ pid: 1, cwdMissing: false });
    say(JSON.stringify({ socket: "/nowhere", python: "python3", user: "root" }));
    goOn();
  });
  return { outcome: outcome.promise, write: async (reply) => void setImmediate(goOn, reply), endInput: end };
}

/** In seconds of CPU, of which the simulated ranks take some. */
async function boot(size) {
  const inventory = new Inventory(Array.from({ length: size }, (_, rank) => ({ name: `node${rank}` })));
  const instance = {
    inventory,
    overSsh: true,
    spawn: (rank, ...rest) => simulatedBroker(rank, size, ...rest),
  };
  const before = process.cpuUsage();
  let said = "";
  const note = (line) => (said = line);
  const flux = new BootedFlux(instance, { fluxOptions: brokerOptions(instance, []), timeout: 600_000, note });
  await flux.ready;
  await flux.stop();
  const { user, system } = process.cpuUsage(before);
  return { cpu: (user + system) / 1e6, requests: Number(/\d+/.exec(said)[0]) };
}

/** Answers as Flux would for a command that prints a line. */
function answer(link, request, size) {
  const { topic, matchtag, detail: rank } = request;
  const respond = (payload, detail = 0) =>
    link.send(envelope("response", { topic, matchtag, payload: jsonPayload(payload), detail }));
  if (topic === "attr.get") {
    const value = { rank: "0", size: String(size), hostlist: `node[0-${size - 1}]` }[
      payloadObject(request).name
    ];
    respond(value && { value }, value ? 0 : ENOENT);
  } else if (topic === "rexec.exec") {
    const output = (stream, fields) => ({
      type: "output",
      pid: 1,
      io: { stream, rank: String(rank), ...fields },
    });
    respond({ type: "add-credit", channels: { stdin: 4 << 20 } });
    respond({ type: "started", pid: 1 });
    respond(output("stdout", { data: "ok\n" }));
    for (const stream of ["stdout", "stderr"]) respond(output(stream, { eof: true }));
    respond({ type: "finished", status: 0 });
    respond(undefined, ENODATA);
  }
}

/** The real flux-exec, on a socket behind which the ranks are simulated. */
async function run(size) {
  const folder = mkdtempSync(join(tmpdir(), "fx-"));
  const server = createServer((socket) => {
    const link = new StreamLink(socket);
    socket.write("\0");
    link.start({ onMessage: (request) => answer(link, request, size), onLoss: () => {} });
  }).listen(join(folder, "local"));
  await once(server, "listening");
  try {
    const tool = {
      name: "flux-exec",
      argv: [FLUX_EXEC, "echo", "ok"],
      env: { FLUX_URI: `local://${folder}/local` },
    };
    return await measure(
      tool,
      { name: "a run", check: (output) => output === "ok\n".repeat(size) },
      { folder },
    );
  } finally {
    server.close();
    rmSync(folder, { recursive: true });
  }
}

export async function measureSimulated(runs) {
  const rows = [];
  for (const size of SIZES) {
    const [boots, commands] = [[], []];
    while (boots.length < runs) {
      boots.push(await boot(size));
      commands.push(await run(size));
    }
    const of = (samples, key) => median(samples.map((sample) => sample[key]));
    rows.push({
      Ranks: size,
      "Requests of PMI": of(boots, "requests"),
      "Boot, ms of CPU for each": (1000 * of(boots, "cpu")) / size,
      "Run, ms of CPU for each": (1000 * of(commands, "cpu")) / size,
      "Run, wall s": of(commands, "wall"),
      "Run, MB": of(commands, "memory"),
    });
  }
  printTable("simulated ranks", rows);
}
