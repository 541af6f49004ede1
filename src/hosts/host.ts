import { isIP } from "node:net";
import { invalid } from "../base/errors.js";
import { quoted } from "../base/text.js";

export interface Host {
  /** What the user calls it. */
  readonly name: string;
  /** What to connect to, where that is not the name. */
  readonly address?: string | undefined;
  readonly user?: string | undefined;
  readonly port?: number | undefined;
}

/** Reads `[USER@]HOST[:PORT]`, with IPv6 bare or in brackets. */
export function parseHost(text: string): Host {
  const at = text.lastIndexOf("@");
  if (at === 0) throw invalid(`${quoted(text)} is not a host; groups go in -r and -x`);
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
    name: host.name,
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
  return host.address === undefined ? formatHost(host) : `${formatHost(host)} ansible_host=${host.address}`;
}
