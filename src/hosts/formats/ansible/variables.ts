import { causeOf, explain, invalid } from "../../../base/errors.js";
import { quoted } from "../../../base/text.js";
import { checkHostName, type Host } from "../../host.js";
import type { HostsFile } from "../format.js";
import { SshArguments } from "../ssh-arguments.js";
import { splitWords } from "../words.js";

export type Variables = Readonly<Record<string, unknown>>;

/** The variables that say how a host is reached. */
export const CONNECTION_VARIABLE =
  /ansible_(?:connection|ssh_(?:common_|extra_)?args|(?:ssh_)?(?:host|user|port|private_key_file))\b/;

const OVER_SSH = /^(ansible\.\w+\.)?(ssh|smart|paramiko(_ssh)?)$/;

/** `host`, as its variables say that it is reached. One that cannot be gets a refusal, and is no error yet. */
export function applyVariables(host: Host, variables: Variables, file: HostsFile): Host {
  try {
    return readVariables(host, variables, file);
  } catch (error) {
    return { ...host, refusal: `${file.path}: ${causeOf(error)}` };
  }
}

function readVariables(host: Host, variables: Variables, file: HostsFile): Host {
  /** Ansible takes the `ansible_ssh_` spelling over the other, wherever each of them is set. */
  const read = <T>(suffix: string, use: (text: string) => T): T | undefined => {
    const name = [`ansible_ssh_${suffix}`, `ansible_${suffix}`].find((one) => (variables[one] ?? "") !== "");
    try {
      return name === undefined ? undefined : use(textOf(variables[name]));
    } catch (error) {
      throw explain(name as string, error);
    }
  };
  read("connection", (kind) => {
    if (/^(ansible\.\w+\.)?local$/.test(kind))
      file.warn(`ansible_connection=${quoted(kind)} is not read; such hosts are reached over SSH too`);
    else if (!OVER_SSH.test(kind)) throw invalid(`it is reached by ${quoted(kind)}, and not by SSH`);
  });
  const ssh = new SshArguments();
  const readArguments = (text: string): void => {
    const [stray] = ssh.read(splitWords(text, false)).operands;
    if (stray !== undefined) throw invalid(`${quoted(stray)} is not an option of ssh`);
  };
  // This is the order of Ansible's own command line, on which the first value wins.
  read("args", readArguments);
  read("port", (port) => ssh.set("Port", port));
  read("private_key_file", (path) => ssh.addKey(path));
  read("user", (user) => ssh.set("User", user.replace("\\\\", "\\")));
  read("common_args", readArguments);
  read("extra_args", readArguments);
  const { slurm_hostname: slurmHostname } = variables;
  return ssh.applyTo({
    ...host,
    address: read("host", checkHostName),
    ...(slurmHostname ? { slurmHostname: checkHostName(textOf(slurmHostname)) } : {}),
  });
}

function textOf(value: unknown): string {
  // Ansible marks text from a dynamic inventory in this way, so that it is never taken for a template.
  const text = (value as { __ansible_unsafe?: unknown }).__ansible_unsafe ?? value;
  if (Object.hasOwn(Object(text), "__ansible_vault")) throw invalid("its value is in Ansible's vault");
  if (typeof text === "object") throw invalid("its value is not text");
  if (/\{[{%]/.test(String(text)))
    throw invalid(`${quoted(String(text))} is a template, which only Ansible can fill in`);
  return String(text);
}
