import { isIP } from "node:net";
import { invalid } from "../base/errors.js";
import { quoted, shellQuote, shellWord } from "../base/text.js";

export interface Host {
  /** What the user calls it. */
  readonly name: string;
  /** What to connect to, where that is not the name. */
  readonly address?: string | undefined;
  readonly user?: string | undefined;
  readonly port?: number | undefined;
  /** What an inventory says about logging in to this host. The command line wins over it. */
  readonly ssh?: OwnSsh | undefined;
  /** Slurm's NodeHostname, where that is not the node's name. */
  readonly slurmHostname?: string | undefined;
  /** A second name: genders' altname, or Slurm's NodeAddr. */
  readonly altname?: string | undefined;
  /** Another host has that name too. It then serves to leave hosts out, and never to choose or reach one. */
  readonly altnameIsShared?: boolean | undefined;
  /** The user that genders' pdsh_rcmd_type gives. A typed one may have taken its place in `user`. */
  readonly gendersUser?: string | undefined;
  /** The command line gave the port to all hosts, so it does not tell this one from others. */
  readonly portIsDefault?: boolean | undefined;
  /** Why no command can run on it. It still has its rank, so that the others keep theirs. */
  readonly refusal?: string | undefined;
  /** `ssh` has all the options with which it was last reached, so no setting is added to them. */
  readonly ignoresSettings?: boolean | undefined;
  /** It was written as `node1:2` in a file, where MPICH would mean a count. */
  readonly portMayBeCount?: boolean | undefined;
}

interface OwnSsh {
  /** As `ssh -F`. */
  readonly config?: string | undefined;
  /** `KEY=VALUE`, as `ssh -o`. */
  readonly options: readonly string[];
}

/** Reads `[USER@]HOST[:PORT]`, with IPv6 bare or in brackets. */
export function parseHost(text: string): Host {
  if (/^[A-Za-z][\w-]{0,252}$/.test(text)) return { name: text };
  const at = text.lastIndexOf("@");
  if (at === 0) throw invalid(`${quoted(text)} is not a host; a group cannot be named here`);
  if (text[at - 1] === "@") throw invalid(`${quoted(text)} is not a host; a group's user goes in --user`);
  if (/^-\w+$/.test(text))
    throw invalid(
      `${quoted(text)} is not a host name; to leave a host out, write !${text.slice(1)} or use -x`,
    );
  const user = at > 0 ? checkUser(text.slice(0, at)) : undefined;
  const rest = text.slice(at + 1);
  const [, name = rest, port] = /^\[(.*)\](?::(.*))?$/.exec(rest) ?? /^([^:]*):([^:]*)$/.exec(rest) ?? [];
  return { name: checkHostName(name), user, port: port === undefined ? undefined : parsePort(port) };
}

// Names reach ProxyCommand, ssh's arguments and file names, so only what is harmless in all three passes.
export function checkHostName(name: string): string {
  if (name.includes(":") && isIP(name) === 6) return name;
  if (!/^\w[\w.+-]{0,252}$/.test(name) || name.includes("..")) {
    throw invalid(
      `${quoted(name)} is not a host name: use letters, digits, ".", "_" and "-", and no "-" first`,
    );
  }
  // A resolver reads 0 as this machine, and 10.0.0.010 as 10.0.0.8.
  if (/^[\d.]+$|^\d+(-\d+){1,2}$|^0x[\da-f]+$/i.test(name) && !isIP(name)) {
    throw invalid(`${quoted(name)} is a number, not a host name or a full IP address`);
  }
  return name;
}

/** A value that is no host name is passed over, since the host may well be reached without it. */
export function withAltname(host: Host, altname: string | undefined): Host {
  if (altname === undefined || altname === host.name || altname === host.slurmHostname) return host;
  try {
    return { ...host, altname: checkHostName(altname) };
  } catch {
    return host;
  }
}

export function withoutGendersUser(host: Host): Host {
  const { user, gendersUser, refusal: _, ...rest } = host;
  // A user that is no valid name has left a refusal in its place.
  return gendersUser !== undefined && (user ?? gendersUser) === gendersUser ? rest : host;
}

export function checkUser(user: string): string {
  // One backslash may follow a Windows domain.
  if (/^\w[\w.@+-]*(\\\w[\w.@+-]*)?$/.test(user)) return user;
  throw invalid(
    `${quoted(user)} is not a user name: use letters, digits, ".", "_", "@" and "-", or DOMAIN\\NAME`,
  );
}

export function parsePort(text: string): number {
  if (/^\d+$/.test(text) && Number(text) >= 1 && Number(text) <= 65535) return Number(text);
  throw invalid(`${quoted(text)} is not a port from 1 to 65535`);
}

/** Fills in what the host does not say itself. */
export function withDefaults(host: Host, { address, user, port }: Partial<Host>): Host {
  return {
    ...host,
    address: host.address ?? address,
    user: host.user ?? user,
    port: host.port ?? port,
  };
}

/** The inverse of `parseHost`. */
export function formatHost({ name, user, port }: Host): string {
  const place = port === undefined ? name : `${name.includes(":") ? `[${name}]` : name}:${port}`;
  return user === undefined ? place : `${user}@${place}`;
}

/** A line of a hosts file that reads back as this host. */
export function formatHostLine(host: Host): string {
  const { address, ssh, slurmHostname } = host;
  const words = [formatHost(host)];
  if (address !== undefined) words.push(`ansible_host=${address}`);
  if (slurmHostname !== undefined) words.push(`slurm_hostname=${slurmHostname}`);
  if (ssh) {
    const args = [...(ssh.config ? ["-F", ssh.config] : []), ...ssh.options.flatMap((one) => ["-o", one])];
    words.push(`ansible_ssh_common_args=${shellQuote(args.map(shellWord).join(" "))}`);
  }
  return words.join(" ");
}

/** `node1` of `node1.example.com`. An address stays whole. */
export function firstLabel(name: string): string {
  const dot = name.indexOf(".");
  return dot < 0 || isIP(name) ? name : name.slice(0, dot);
}
