import { execFileSync, spawnSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { startSshd } from "../test/support/servers.ts";
import { ENV, throughBroker } from "./measure.js";

const FLUX_COPY = resolve("bin/flux-copy");
const MIB = 2 ** 20;
const numbers = (count) => Array.from({ length: count }, (_, at) => at + 1);

/**
 * flux-copy against pdcp, clush and rsync. Each host is an sshd with a /mnt of its own, so that each copy can be
 * checked. That is in memory, since the hosts would otherwise share one disk. Their /srv is on the disk, for the rows about syncing.
 */
export function copyWorkloads({ folder, configs, onStop }) {
  if (!process.env.FLUX_EXEC_SANDBOX) return [];
  const root = mkdtempSync("/run/copy-");
  const [source, fetched, config] = ["source", "fetched", "config"].map((name) => join(root, name));
  const mnt = (host) => join(root, `host${host}`);
  const disks = mkdtempSync("/var/tmp/flux-copy-bench-");
  onStop(() => rmSync(disks, { recursive: true }));
  const disk = (host) => join(disks, `host${host}`);
  const ports = [];
  const serve = async (count) => {
    for (const host of numbers(count).slice(ports.length)) {
      for (const own of [mnt, disk]) mkdirSync(own(host));
      const server = await startSshd(folder, ["Subsystem sftp internal-sftp"], {
        hostKeys: ["host"],
        stock: true,
        prelude: `mount --bind ${mnt(host)} /mnt; mount --bind ${disk(host)} /srv`,
      });
      onStop(server.stop);
      ports.push(`Host host${host}\nPort ${server.port}\n`);
    }
    for (const kind of ["stock", "tuned", "shared"])
      writeFileSync(`${config}.${kind}`, ports.join("") + readFileSync(configs[kind], "utf8"));
  };
  const empty = (path) => execFileSync("sh", ["-c", 'mkdir -p "$0" && find "$0" -mindepth 1 -delete', path]);
  const same = (a, b) => spawnSync("diff", ["-rq", a, b]).status === 0;
  const list = (count) => `host[1-${count}]`;

  const ours = (count, ...args) => ({
    name: "flux-copy",
    argv: [FLUX_COPY, "-F", `${config}.stock`, "-w", list(count), ...args],
  });
  const pdcp = (program, ...args) => ({
    name: `${program}, tuned`,
    argv: [program, "-R", "ssh", "-w", list(8), ...args],
    env: { PDSH_SSH_ARGS_APPEND: `-F ${config}.tuned` },
  });
  const clush = (kind, count, ...args) => ({
    name: kind === "shared" ? "clush, tuned, with ControlMaster" : "clush, tuned",
    argv: ["clush", "-S", "-o", `-F ${config}.${kind}`, "-w", list(count), ...args],
  });
  const send = (name, count, make, tools, { again = false, place = mnt } = {}) => ({
    name: `copy: ${name}`,
    tools,
    prepare: async () => {
      await serve(count);
      empty(source);
      make();
      for (const host of numbers(count))
        execFileSync("sh", ["-c", 'find "$1" -mindepth 1 -delete; cp -a "$0"/. "$1"', source, place(host)]);
    },
    before: () => {
      for (const host of again ? [] : numbers(count)) empty(place(host));
      // Or one tool would pay for what the other has left unwritten.
      if (place === disk) execFileSync("sync", ["-f", disks]);
    },
    check: () => numbers(count).every((host) => same(source, place(host))),
  });
  const [file, tree] = [join(source, "file"), join(source, "tree")];
  const makeTree = () => {
    for (const at of numbers(5000)) {
      if (!existsSync(join(tree, String(at % 50))))
        mkdirSync(join(tree, String(at % 50)), { recursive: true });
      writeFileSync(join(tree, String(at % 50), `file${at}`), randomBytes(200 + ((at * 7919) % 4000)));
    }
  };
  const masters = {
    ...clush("shared", 64, "--copy", file, "--dest", "/mnt/"),
    prepare: () => {
      execFileSync("clush", ["-o", `-F ${config}.shared`, "-w", list(64), "true"], {
        env: ENV,
        stdio: "ignore",
      });
      return () =>
        numbers(64).map((host) => spawnSync("ssh", ["-F", `${config}.shared`, "-O", "exit", `host${host}`]));
    },
  };
  const rsync = (...args) => ({
    name: `${["rsync", ...args.slice(0, -2)].join(" ")} to each host at once, tuned`,
    argv: [
      "/bin/sh",
      "-c",
      `for n in ${numbers(8).join(" ")}; do rsync -a -e "ssh -F ${config}.tuned" ${args.slice(0, -1).join(" ")} host$n:${args.at(-1)} & p="$p $!"; done; for n in $p; do wait $n || exit; done`,
    ],
  });
  const onDisk = (name, make, what) =>
    send(
      `${name}, on a disk`,
      8,
      make,
      [ours(8, what, "/srv/"), rsync("--fsync", what, "/srv/"), rsync(what, "/srv/")],
      { place: disk },
    );

  return [
    send("4 KiB to 64 hosts, through a broker", 64, () => writeFileSync(file, randomBytes(4096)), [
      {
        name: "flux-copy",
        argv: [FLUX_COPY, file, "/mnt/"],
        prepare: throughBroker(resolve("bin/flux-start"), "-F", `${config}.stock`, "-w", list(64)),
      },
      masters,
    ]),
    send("256 MiB to 8 hosts", 8, () => writeFileSync(file, randomBytes(256 * MIB)), [
      ours(8, file, "/mnt/"),
      pdcp("pdcp", file, "/mnt/"),
      clush("tuned", 8, "--copy", file, "--dest", "/mnt/"),
    ]),
    send("5,000 small files to 8 hosts", 8, makeTree, [
      ours(8, tree, "/mnt/"),
      pdcp("pdcp", "-r", tree, "/mnt/"),
      { ...clush("tuned", 8, "--copy", tree, "--dest", "/mnt/"), most: 1 },
    ]),
    send(
      "that tree again, unchanged",
      8,
      makeTree,
      [
        { ...ours(8, "--quick", tree, "/mnt/"), name: "flux-copy --quick" },
        rsync(tree, "/mnt/"),
        ours(8, tree, "/mnt/"),
      ],
      { again: true },
    ),
    onDisk("4 KiB to 8 hosts", () => writeFileSync(file, randomBytes(4096)), file),
    onDisk("64 MiB to 8 hosts", () => writeFileSync(file, randomBytes(64 * MIB)), file),
    onDisk("5,000 small files to 8 hosts", makeTree, tree),
    {
      ...send("a fetch of 32 MiB from each of 8 hosts", 8, () => writeFileSync(file, randomBytes(32 * MIB)), [
        ours(8, "--fetch", "/mnt/file", fetched),
        pdcp("rpdcp", "/mnt/file", fetched),
        clush("tuned", 8, "--rcopy", "/mnt/file", "--dest", fetched),
      ]),
      before: () => empty(fetched),
      check: () =>
        numbers(8).every((host) =>
          [`host${host}/file`, `file.host${host}`].some((name) => same(file, join(fetched, name))),
        ),
    },
  ];
}
