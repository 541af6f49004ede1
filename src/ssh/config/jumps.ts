import { type Host, parseHost } from "../../hosts/host.js";

/** The hops of a ProxyJump, from the first to the last. A user's backslash may be doubled, as ssh itself needs it. */
export function parseJumps(text: string): Host[] {
  if (/^none$/i.test(text)) return [];
  return text.split(",").map((hop) => parseHost(hop.replace(/^ssh:\/\//, "").replace(/\\+/g, "\\")));
}

/** For a text whose tokens have not been expanded yet. */
export function checkJumps(text: string): string {
  parseJumps(text.replace(/%p/g, "22").replace(/%./g, "x"));
  return text;
}

/** ssh passes the last hop through one shell, the one before it through two, and so on. Each takes off backslashes. */
export function escapeJumps(text: string): string {
  const hops = text.split(",");
  return hops.map((hop, at) => hop.replace(/\\+/g, "\\".repeat(2 ** (hops.length - at)))).join(",");
}
