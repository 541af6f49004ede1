import { EXTENSION } from "../flux/rexec.js";
import { foldHostlist } from "../hosts/fold.js";
import type { Instance } from "../process/seam.js";
import { text } from "./fields.js";
import { type Handler, OWNER } from "./peer.js";

const IMMUTABLE = 1;

/** What the broker says about its instance. */
export function describingHandlers({ inventory, overSsh, helper }: Instance): Record<string, Handler> {
  const attributes = new Map<string, (rank: number) => string | number>([
    ["rank", (rank) => rank],
    ["size", () => inventory.size],
    ["hostlist", () => foldHostlist(inventory.hosts.map(({ name }) => name))],
    ["security.owner", () => OWNER.userid],
    [EXTENSION.attribute, () => JSON.stringify({ overSsh, helper, inventory: inventory.serialize() })],
  ]);
  return {
    "attr.get": (call, { name }) => {
      const read = attributes.get(text(name, "name"));
      if (read) call.respond({ value: String(read(call.rank)), flags: IMMUTABLE });
      else call.fail("ENOENT");
    },
    "config.get": (call) => call.respond(inventory.imp === undefined ? {} : { exec: { imp: inventory.imp } }),
  };
}
