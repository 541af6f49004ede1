import { execFileSync, spawnSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { existsSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { OPENSSH_10 } from "../test/support/servers.ts";
import { ENV, hasFlux, throughBroker } from "./measure.js";
import { promptTool } from "./prompt.js";
import { everyHostSaid, FLUX_EXEC, toolsOf } from "./tools.js";

const STDIN_BYTES = 64 * 2 ** 20;

export function workloads({ folder, configs }) {
  const silent = (output) => output === "";
  const { ours, pdsh, clush } = toolsOf(configs);
  const unbound = (hosts, command) => ({
    ...ours(hosts, command),
    name: "flux-exec, no native binding",
    env: { NODE_OPTIONS: `--require ${resolve("bench/no-binding.cjs")}` },
  });
  const all = (hosts, command, peers = [pdsh, clush]) => [
    ours(hosts, command),
    unbound(hosts, command),
    { ...ours(hosts, ["--helper=sh", ...command]), name: "flux-exec, --helper=sh" },
    ...peers.flatMap((peer) => ["stock", "tuned"].map((kind) => peer(kind, hosts, command))),
  ];

  const many = "node[1-64]";
  const masters = {
    ...pdsh("shared", many, ["true"]),
    name: "pdsh, tuned, with ControlMaster",
    prepare: ({ argv, env }) => {
      execFileSync(argv[0], argv.slice(1), { env: { ...ENV, ...env }, stdio: "ignore" });
      return () => {
        for (let at = 1; at <= 64; at++) spawnSync("ssh", ["-F", configs.shared, "-O", "exit", `node${at}`]);
      };
    },
  };
  const startWith = (hosts, ...options) =>
    throughBroker(resolve("bin/flux-start"), "-F", configs.stock, "-w", hosts, ...options);
  const brokered = (name, ...options) => ({
    name,
    argv: [FLUX_EXEC, "true"],
    prepare: startWith(many, ...options),
  });
  const persisting = () => ({
    ...ours(many, ["--persist=10m", "true"]),
    env: { XDG_RUNTIME_DIR: folder },
    prepare: ({ argv, env }) => {
      execFileSync(argv[0], argv.slice(1), { env: { ...ENV, ...env } });
      return () => execFileSync(resolve("bin/flux-start"), ["--stop"], { env: { ...ENV, ...env } });
    },
  });
  const isFlux = hasFlux();
  const flux = {
    name: "flux exec, 64 local brokers",
    argv: [isFlux ? "flux" : "no-flux", "exec", "true"],
    prepare: throughBroker("flux", "start", "--test-size=64"),
  };
  const onFlux = {
    name: "flux-exec",
    argv: [isFlux ? FLUX_EXEC : "no-flux", "true"],
    prepare: flux.prepare,
  };
  const warm = () => [
    brokered("flux-exec"),
    brokered("flux-exec, --helper=sh", "--helper=sh"),
    promptTool([FLUX_EXEC, "-F", configs.stock, "-w", many, "--interactive"], 64),
    masters,
    flux,
  ];
  const input = () => {
    if (!existsSync(join(folder, "input"))) writeFileSync(join(folder, "input"), randomBytes(STDIN_BYTES));
    return join(folder, "input");
  };
  const exchanges = Object.entries({ "ML-KEM": configs.postQuantum, curve25519: configs.classical });
  const postQuantum = () => ({
    name: "post-quantum: true, 64 hosts, cold, OpenSSH 10",
    tools: exchanges.flatMap(([kind, config]) => [
      { name: `flux-exec, ${kind}`, argv: [FLUX_EXEC, "-F", config, "-w", many, "-L", "true"] },
      {
        ...pdsh(`OpenSSH 10, ${kind}`, many, ["true"]),
        env: { PDSH_SSH_ARGS_APPEND: `-F ${config}`, PATH: `${join(OPENSSH_10, "usr/bin")}:${ENV.PATH}` },
      },
    ]),
    check: silent,
  });

  return [
    { name: "true, 1 host", tools: all("node1", ["true"]), check: silent },
    { name: "true, 64 hosts, cold", tools: all(many, ["true"]), check: silent },
    ...(OPENSSH_10 ? [postQuantum()] : []),
    {
      name: "true, 64 hosts, through a broker, back to back",
      repeats: 5,
      tools: warm(),
      check: silent,
    },
    {
      name: "true, 64 hosts, with --persist, back to back",
      repeats: 5,
      tools: [persisting(), pdsh("tuned", many, ["true"]), { name: "node -e 0", argv: ["node", "-e", "0"] }],
      check: silent,
    },
    {
      name: "true, 1 rank, through a broker, back to back",
      repeats: 10,
      tools: [
        { ...brokered("flux-exec"), prepare: startWith("node1") },
        { name: "node -e 0", argv: ["node", "-e", "0"] },
      ],
      check: silent,
    },
    {
      name: "true, 64 ranks of a real Flux, back to back",
      repeats: 5,
      tools: [onFlux, { ...flux }],
      check: silent,
    },
    {
      name: "seq 500000, 8 hosts, labelled",
      // The peers' time goes into their own handling of lines, so stock ones would show nothing new.
      tools: all("node[1-8]", ["seq", "500000"])
        .filter(({ name }) => !name.endsWith("stock"))
        .map((tool) => (tool.name.startsWith("clush") ? { ...tool, most: 1 } : tool)),
      check: everyHostSaid(8, 500_000, (at) => String(at + 1)),
    },
    // pdsh does not pass stdin on.
    {
      name: "64 MiB of stdin, 8 hosts",
      input,
      tools: all("node[1-8]", ["wc", "-c"], [clush]),
      check: everyHostSaid(8, 1, () => String(STDIN_BYTES)),
    },
    { name: "true, 64 hosts, 40 ms round trip", tools: all("far[1-64]", ["true"]), check: silent },
    { name: "true, 100 hosts", tools: [ours("node[1-100]", ["true"])], check: silent },
    {
      name: "true, 256 hosts",
      tools: [ours("node[1-256]", ["true"]), pdsh("tuned", "node[1-256]", ["true"])],
      check: silent,
    },
    {
      name: "true, 1024 hosts",
      tools: [ours("node[1-1024]", ["true"]), { ...pdsh("tuned", "node[1-1024]", ["true"]), most: 1 }],
      check: silent,
    },
  ];
}
