import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

const COUNT = 100_000;
const program = fileURLToPath(new URL("../../bin/flux-hosts", import.meta.url));

/** flux-hosts against nodeset, as whole programs. */
export function hostsWorkloads({ folder }) {
  // Out of order, and with a gap after every tenth.
  const ids = Array.from({ length: COUNT }, (_, at) => (at * 7919) % COUNT).map(
    (id) => id + Math.floor(id / 10),
  );
  const written = (name, names) => () => {
    writeFileSync(join(folder, name), `${names.join("\n")}\n`);
    return join(folder, name);
  };
  const flat = written(
    "names",
    ids.map((id) => `node${id}`),
  );
  const ranges = Array.from({ length: COUNT / 10 }, (_, at) => `${11 * at}-${11 * at + 9}`);
  const workload = (name, args, input, check) => ({
    name: `flux-hosts, ${name}`,
    input,
    check,
    tools: [
      { name: "flux-hosts", argv: [program, ...args] },
      { name: "nodeset", argv: ["nodeset", ...args] },
    ],
  });
  const hasAll = (output) => new Set(output.trim().split(" ")).size === COUNT;
  return [
    workload("fold 100,000 names", ["-f"], flat, (output) => output === `node[${ranges}]\n`),
    workload("count 100,000 names", ["-c"], flat, (output) => output === `${COUNT}\n`),
    workload("sort 100,000 names", ["-e"], flat, hasAll),
    workload("expand one range of 100,000", ["-e", `node[1-${COUNT}]`], undefined, hasAll),
  ];
}
