// When a host is reached by its second name. In any doubt it is not, since a failure is better than a wrong host.
import { lookup } from "node:dns/promises";
import { codeOf } from "../../base/errors.js";
import { differences } from "./ask.js";
import type { Target } from "./target.js";

/** ssh has put the address in place of a %h in these. */
const WITH_ADDRESS = /^(hostname|controlpath)$/;

/** A proxy looks the name up for itself, and a ControlMaster needs no lookup. */
export async function leadsNowhere(target: Target): Promise<boolean> {
  if (hasProxy(target) || target.master || hasHostName(target)) return false;
  return lookup(target.hostname).then(
    () => false,
    (error) => codeOf(error) === "ENOTFOUND",
  );
}

/** `second` is `first` with the altname as its HostName, and `own` is what `ssh ALTNAME` would reach. */
export function objectionOfConfig(first: Target, second: Target, own: Target): string | undefined {
  if (hasHostName(own)) return "ssh_config gives it a HostName";
  if (hasProxy(own)) return "ssh_config gives it a proxy";
  // ssh reports a user and a port even where nothing sets them.
  const sets = (keyword: string, usual: string): boolean =>
    own.settings.first(keyword) !== (own.report ? usual : undefined);
  if (own.user !== second.user && sets("user", own.settings.localUser))
    return "ssh_config gives it another user";
  if (own.port !== second.port && sets("port", "22")) return "ssh_config gives it another port";
  const keywords = differences(
    first.report ?? first.settings.values,
    second.report ?? second.settings.values,
  );
  const changed = keywords.find((keyword) => !WITH_ADDRESS.test(keyword));
  return changed && `ssh_config's Match gives the two names different values of ${changed}`;
}

export function hasProxy({ jump, proxyCommand, settings: { opaque } }: Target): boolean {
  return Boolean(jump || proxyCommand) || opaque.has("proxyjump") || opaque.has("proxycommand");
}

function hasHostName({ hostname, settings }: Target): boolean {
  return settings.hasHostName || hostname.toLowerCase() !== settings.alias.toLowerCase();
}
