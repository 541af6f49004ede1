// Seeded pairs of small trees: a source, and what is already on a host. Their few names collide, and change kind.
import {
  chmodSync,
  existsSync,
  lchownSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  rmSync,
  symlinkSync,
  utimesSync,
  writeFileSync,
} from "node:fs";
import fc from "fast-check";

const NAMES = ["a", "b", "c", "d e"];
const name = fc.constantFrom(...NAMES);
const stamp = { time: fc.constantFrom(1e9, 1.1e9), owner: fc.constantFrom(0, 0, 47_001) };

// Some have one length, so that only their sums tell them apart.
const file = fc.record({
  text: fc.constantFrom("one\n", "two\n", "three\n", "four\n\0", ""),
  mode: fc.constantFrom(0o644, 0o644, 0o600, 0o755, 0o640, 0o666),
  ...stamp,
});
const link = fc.record({
  target: fc.oneof(
    { arbitrary: name, weight: 4 },
    fc.tuple(fc.constantFrom("..", ...NAMES), name).map((two) => two.join("/")),
  ),
});
const directory = (children) =>
  fc.record({ children, mode: fc.constantFrom(0o755, 0o755, 0o700, 0o750, 0o777, 0o555), ...stamp });

/** What the two sides have under one name. Mostly they can be merged. */
function pairAt(depth) {
  const leaf = fc.oneof({ arbitrary: file, weight: 3 }, { arbitrary: link, weight: 2 });
  const maybe = (arbitrary) => fc.option(arbitrary, { freq: 4, nil: undefined });
  const leaves = fc.oneof(
    { arbitrary: fc.tuple(maybe(leaf), maybe(leaf)), weight: 5 },
    leaf.map((one) => [one, one]),
  );
  if (depth === 0) return leaves;
  const directories = directoriesAt(depth - 1);
  return fc.oneof(
    { arbitrary: leaves, weight: 50 },
    { arbitrary: directories, weight: 16 },
    { arbitrary: directories.map(([source]) => [source, undefined]), weight: 6 },
    { arbitrary: directories.map(([, host]) => [undefined, host]), weight: 3 },
    fc
      .tuple(directories, leaf, fc.boolean())
      .map(([[one], other, swap]) => (swap ? [one, other] : [other, one])),
  );
}

function directoriesAt(depth) {
  return fc
    .tuple(fc.tuple(...NAMES.map(() => pairAt(depth))), directory(fc.constant()), directory(fc.constant()))
    .map(([pairs, ...sides]) =>
      sides.map((side, which) => ({
        ...side,
        children: Object.fromEntries(
          pairs.flatMap((pair, at) => (pair[which] ? [[NAMES[at], pair[which]]] : [])),
        ),
      })),
    );
}

export const treePairs = fc.noBias(directoriesAt(2));

/** With `uid`, all of it is that user's. Otherwise only root can give it its owners. */
export function plant(path, node, uid) {
  if (existsSync(path)) rmSync(path, { recursive: true });
  if (node.target) symlinkSync(node.target, path);
  else if (!node.children) writeFileSync(path, node.text);
  else mkdirSync(path);
  for (const [name, child] of Object.entries(node.children ?? {})) plant(`${path}/${name}`, child, uid);
  lchownSync(path, uid ?? node.owner ?? 0, uid ?? node.owner ?? 0);
  if (node.target) return;
  chmodSync(path, node.mode);
  utimesSync(path, node.time, node.time);
}

/** By path from `top`, which is itself "". */
export function snapshot(top, path = "", found = {}) {
  const [full, stats] = [top + path, lstatSync(top + path)];
  const { uid, gid, ino, ctimeMs, mtimeMs } = stats;
  const common = {
    mode: stats.mode & 0o7777,
    owner: `${uid}:${gid}`,
    time: Math.floor(mtimeMs / 1000),
    identity: `${ino} ${ctimeMs}`,
  };
  if (stats.isSymbolicLink())
    found[path] = { ...common, kind: "link", holds: readlinkSync(full), works: existsSync(full) };
  else if (stats.isFile()) found[path] = { ...common, kind: "file", holds: readFileSync(full, "utf8") };
  else found[path] = { ...common, kind: "directory", holds: "" };
  for (const name of stats.isDirectory() ? readdirSync(full) : []) snapshot(top, `${path}/${name}`, found);
  return found;
}
