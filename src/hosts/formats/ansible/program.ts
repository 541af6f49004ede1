// What only Ansible can read exactly, it reads for us: `ansible-inventory --list` gives every kind in one shape.
import { existsSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { CodedError, explain, invalid } from "../../../base/errors.js";
import { findProgram } from "../../../base/path.js";
import { askProgram, ProgramFailed } from "../../../base/program.js";
import { checkHostCount } from "../../expand.js";
import { checkHostName } from "../../host.js";
import { Inventory } from "../../inventory.js";
import { sortNames } from "../../sorted.js";
import type { HostsFile } from "../format.js";
import { Roster } from "../roster.js";
import { VARIABLE_FOLDERS } from "./beside.js";
import { findCause } from "./complaint.js";
import { type AnsibleGroup, newGroup, resolveGroups } from "./groups.js";
import { applyVariables, type Variables } from "./variables.js";

/** A dynamic inventory may have a cloud to ask. */
const LIMIT_MS = 60_000;

/** By itself, Ansible skips what it cannot parse, and exits 0. */
const SETTINGS = {
  ANSIBLE_INVENTORY_UNPARSED_FAILED: "true",
  ANSIBLE_INVENTORY_ANY_UNPARSED_IS_FAILED: "true",
  ANSIBLE_INVENTORY_EXPORT: "false",
  ANSIBLE_VERBOSITY: "0",
  ANSIBLE_DEBUG: "false",
  ANSIBLE_NOCOLOR: "true",
};

export interface Request {
  /** Why our own reader will not do, such as "it is YAML". */
  readonly because: string;
  /** These hosts come first. The others follow by name, since the order of Ansible's answer depends on its version. */
  readonly order: readonly string[];
  /** A program may have made the groups, so an empty one may be its failure. */
  readonly dynamic?: boolean;
  /** To be read in place of the file, which Ansible could not take as it is. */
  readonly copy?: { readonly name: string; readonly text: string } | undefined;
}

interface Listing {
  [group: string]: { hosts?: string[]; children?: string[]; hostvars?: Record<string, Variables> };
}

export async function askAnsible(file: HostsFile, request: Request): Promise<Inventory> {
  const { because, copy } = request;
  const program = findProgram("ansible-inventory");
  if (!program) {
    const cure = "so it needs Ansible's ansible-inventory on PATH; the package is ansible-core";
    throw new CodedError("ENOTSUP", `${file.path}: ${because}, ${cure}`);
  }
  const folder = copy && mkdtempSync(join(tmpdir(), "flux-exec-"));
  const path = copy && folder ? join(folder, copy.name) : resolve(file.path);
  try {
    if (copy) writeCopy(file, path, copy.text);
    const answer = await askProgram([program, "--list", "--inventory", path], {
      who: "ansible-inventory",
      env: { ...process.env, ...SETTINGS, ...(hasUtf8Locale() ? {} : { LC_ALL: "C.UTF-8" }) },
      limitMs: LIMIT_MS,
    });
    return readListing(parseListing(answer), request, file);
  } catch (error) {
    let cause = error instanceof ProgramFailed ? findCause(error.stderr) : undefined;
    if (folder) cause = cause?.replace(path, file.path).replace(folder, dirname(file.path));
    throw explain(file.path, cause ? new CodedError("EIO", `ansible-inventory failed: ${cause}`) : error);
  } finally {
    if (folder) rmSync(folder, { recursive: true, force: true });
  }
}

/** Ansible starts only in a UTF-8 locale, and cron sets none. */
function hasUtf8Locale(): boolean {
  const { LC_ALL, LC_CTYPE, LANG } = process.env;
  return /utf-?8/i.test(LC_ALL || LC_CTYPE || LANG || "");
}

function writeCopy(file: HostsFile, path: string, text: string): void {
  writeFileSync(path, text);
  for (const variables of file.kind === "file" ? VARIABLE_FOLDERS : []) {
    const original = resolve(dirname(file.path), variables);
    if (existsSync(original)) symlinkSync(original, join(dirname(path), variables));
  }
}

function parseListing(answer: string): Listing {
  try {
    // A plugin may print something first.
    return JSON.parse(answer.slice(answer.search(/^\{/m)));
  } catch {
    throw invalid("ansible-inventory did not answer in JSON");
  }
}

function readListing(
  { _meta: meta, ...listed }: Listing,
  { order, dynamic }: Request,
  file: HostsFile,
): Inventory {
  const variables = new Map(Object.entries(meta?.hostvars ?? {}));
  const names = new Set([...Object.values(listed).flatMap(({ hosts = [] }) => hosts), ...variables.keys()]);
  checkHostCount(names.size);
  const roster = new Roster();
  for (const name of new Set([...order.filter((one) => names.has(one)), ...sortNames(names)]))
    roster.add(applyVariables({ name: checkHostName(name) }, variables.get(name) ?? {}, file), [], name);
  const groups = new Map<string, AnsibleGroup>();
  for (const [group, { hosts = [], children = [] }] of Object.entries(listed)) {
    // A group with nothing in it appears only as a child.
    for (const name of [group, ...children]) roster.group(name);
    for (const name of hosts) roster.add({ name }, [group], name);
    groups.set(group, { ...newGroup(), children: new Map(children.map((child) => [child, group])) });
  }
  const resolved = [...resolveGroups(groups, roster.groups())];
  return new Inventory(roster.hosts, new Map(resolved.filter(([, ranks]) => !(dynamic && ranks.isEmpty()))));
}
