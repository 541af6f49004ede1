// Machine files: Open MPI's `node1 slots=4`, LSF's `node1 4`, MPICH's `node1:4`, and PBS's one line for each slot.
import { invalid } from "../../base/errors.js";
import { parsePort } from "../host.js";
import { badLine, type Format } from "./format.js";
import { ASSIGNMENT, LARGEST_COUNT, parseHeader, parseHostLine, withoutPort } from "./line.js";
import { fitRows, readRows } from "./rows.js";

const isCount = (word: string): boolean => /^\d+$/.test(word);

function isRow([hosts = "", ...rest]: string[]): boolean {
  const others = rest.filter((word, at) => !(at === 0 && isCount(word)));
  return (
    !parseHeader({ text: hosts, number: 0 }) &&
    others.every((word) => ASSIGNMENT.test(word) && !word.startsWith("ansible_"))
  );
}

export const mpi: Format = {
  claims: (file) =>
    /[ \t](slots=|\d)/.test(file.text) &&
    fitRows(file, isRow, ([, ...rest]) => rest.some((word) => /^slots=/.test(word) || isCount(word))) ===
      "marked",

  read: (file) =>
    readRows(file, (words, roster, line) => {
      const { formatNamed } = file.options;
      if (!isRow(words)) throw badLine(line, "is not a host with a count, or with slots=");
      const [hosts = "", ...rest] = words;
      const count = isCount(rest[0] ?? "") ? Number(rest.shift()) : 1;
      if (!formatNamed && (count === 22 || count > LARGEST_COUNT))
        throw invalid(
          `is ${count} a port or a count? Write ${hosts}:${count}, or give --hostfile-format=mpi`,
        );
      // Only the option makes a count of what would otherwise be a port.
      const names = formatNamed ? withoutPort(hosts) : hosts;
      const { terms, variables } = parseHostLine(file, { ...line, text: [names, ...rest].join(" ") });
      const port = variables.has("slots") ? variables.get("port") : undefined;
      for (const host of terms.flat()) {
        const rank = roster.add(host);
        const known = roster.hosts[rank] ?? host;
        if (port === undefined || known.port === parsePort(port)) continue;
        if (known.port)
          throw invalid(`${host.name} is given the port ${port}, but already has ${known.port}`);
        roster.hosts[rank] = { ...known, port: parsePort(port) };
      }
    }),
};
