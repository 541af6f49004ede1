import { CodedError } from "../base/errors.js";
import type { Identities } from "./auth/identities.js";
import { kerberosFor } from "./auth/kerberos.js";
import { isOn, type Target } from "./config/target.js";
import type { SshContext } from "./context.js";
import { threadsWithRoomForSsh2 } from "./in-process/ssh2/load.js";

/** How one login is to be made. It is not kept for the next, since keys and tickets come and go. */
export type LoginPlan = Ssh2Plan | OpenSshPlan;

export interface Ssh2Plan {
  readonly transport: "ssh2";
  readonly target: Target;
  readonly identities: Identities;
}

export interface OpenSshPlan {
  readonly transport: "openssh";
  /** Its settings come from `ssh -G`. */
  readonly target: Target;
  readonly reason: string;
}

export async function chooseTransport(target: Target, context: SshContext): Promise<LoginPlan> {
  if (context.config.options.transport === "openssh")
    return planOpenSsh(target, "--transport=openssh", context);
  if (threadsWithRoomForSsh2() === 0 && context.config.options.transport !== "ssh2")
    return planOpenSsh(target, "ulimit -v is under 12 GiB", context);
  const identities = await context.keyring.identitiesFor(target);
  const obstacle = await obstacleFor(target, identities, context);
  return obstacle ? planOpenSsh(target, obstacle, context) : { transport: "ssh2", target, identities };
}

export async function planOpenSsh(
  target: Target,
  reason: string,
  { config }: SshContext,
): Promise<OpenSshPlan> {
  if (config.options.transport === "ssh2")
    throw new CodedError("ENOTSUP", `it needs the system's ssh (${reason}); leave out --transport=ssh2`);
  return { transport: "openssh", target: await config.resolveBySsh(target), reason };
}

/** An upper bound on the descriptors that a connection and its sessions keep open. */
export function descriptorsFor({ transport, target }: LoginPlan): number {
  if (transport === "openssh") return 8;
  return target.proxyCommand ? 3 : Number(!target.jump);
}

/** What keeps ssh2 from a host, as far as can be told without connecting. */
async function obstacleFor(
  target: Target,
  { usable, foreign }: Identities,
  context: SshContext,
): Promise<string | undefined> {
  const { kex, cipher, hmac, hostKey } = target.algorithms;
  const lists = { KexAlgorithms: kex, Ciphers: cipher, MACs: hmac, HostKeyAlgorithms: hostKey };
  const empty = Object.entries(lists).find(([, names]) => names.length === 0)?.[0];
  if (empty) return `${empty} leaves nothing that ssh2 has`;
  if (target.master) return "a ControlMaster is running for it";
  if (context.hostKeys.hasAuthorityFor(target)) return "a host certificate (@cert-authority)";
  if (isOn(target, "gssapiauthentication", false) && isOn(target, "gssapidelegatecredentials", false))
    return "Kerberos, with GSSAPIDelegateCredentials";
  const option = target.settings.obstacle;
  if (option) return option;
  // Servers block an address for failed logins, so what only ssh can try must not wait until ours has failed.
  const onlySsh2 = context.config.options.transport === "ssh2";
  if (foreign && !(onlySsh2 && usable.length > 0)) return foreign;
  const kerberos = onlySsh2 ? "none" : await kerberosFor(target);
  if (kerberos !== "none" && kerberos !== "unknown") return `a Kerberos ${kerberos}`;
  const { jump } = target;
  const ofJump = jump && (await obstacleFor(jump, await context.keyring.identitiesFor(jump), context));
  return ofJump && `${ofJump}, for its jump host`;
}
