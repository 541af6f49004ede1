import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { Hostlist, IdSet } from "../dist/lib/index.js";
import { median } from "./measure.js";

// The peer reads its inputs from stdin, times itself, and prints the seconds and a hash of its result.
const PEER = `
import hashlib, sys, time
from ClusterShell.NodeSet import NodeSet
from ClusterShell.RangeSet import RangeSet
kind, *texts = sys.stdin.read().split("\\n")
start = time.perf_counter()
result = str(NodeSet.fromlist(texts) if kind == "fold" else RangeSet(texts[0]) | RangeSet(texts[1]))
print(time.perf_counter() - start, hashlib.sha1(result.encode()).hexdigest())`;

const ranges = (count, offset) =>
  Array.from({ length: count }, (_, at) => `${8 * at + offset}-${8 * at + offset + 2}`).join();

function row(name, kind, texts, work, runs) {
  let result = "";
  const times = Array.from({ length: runs }, () => {
    const start = performance.now();
    result = work(texts);
    return performance.now() - start;
  });
  const peer = spawnSync("/usr/bin/python3", ["-c", PEER], {
    input: [kind, ...texts].join("\n"),
    encoding: "utf8",
  });
  const [seconds, hash] = peer.status === 0 ? peer.stdout.trim().split(" ") : [];
  if (hash && hash !== createHash("sha1").update(result).digest("hex"))
    throw new Error(`${name}: the results differ`);
  const theirs = hash
    ? [(1000 * seconds).toFixed(0), (median(times) / 1000 / seconds).toFixed(3)]
    : ["not installed", ""];
  console.log(`| ${[name, median(times).toFixed(1), ...theirs].join(" | ")} |`);
}

export function compareIdsets(runs) {
  console.log("\n### idsets\n\n| Work | flux-exec, ms | ClusterShell, ms | Ours / its |\n|---|---|---|---|");
  const unite = ([a, b]) => IdSet.decode(a).union(IdSet.decode(b)).encode({ range: true });
  for (const power of [4, 5, 6])
    row(
      `decode, union and encode, 10^${power} ranges`,
      "union",
      [ranges(10 ** power, 0), ranges(10 ** power, 2)],
      unite,
      runs,
    );
  const names = Array.from({ length: 100_000 }, (_, at) => `node${at + Math.floor(at / 10)}`);
  row("fold 100,000 host names", "fold", names, (list) => Hostlist.from(list).encode(), runs);
}
