import { isOn, type Target } from "../config/target.js";

export const KERBEROS = "gssapi-with-mic";

/** In ssh's order, each with the keyword that turns it on or off, and that keyword's default. */
const METHODS = new Map<string, [keyword: string, byDefault: boolean]>([
  [KERBEROS, ["gssapiauthentication", false]],
  ["publickey", ["pubkeyauthentication", true]],
  ["keyboard-interactive", ["kbdinteractiveauthentication", true]],
  ["password", ["passwordauthentication", true]],
]);

/** The ways of logging in that the configuration allows, in the order that it prefers. */
export function methodsFor(target: Target): string[] {
  const preferred = target.settings.first("preferredauthentications")?.split(",") ?? [...METHODS.keys()];
  return preferred.filter((method) => {
    const rule = METHODS.get(method);
    return rule && isOn(target, ...rule);
  });
}
