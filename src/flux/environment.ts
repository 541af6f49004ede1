// A command's environment as a real Flux is sent it, which is in full for each rank.
import { cached } from "../base/async.js";
import { hasStrayBytes } from "../base/bytes.js";
import type { Command } from "../process/seam.js";
import { textPayload } from "./envelope.js";

type Variables = Command["env"];

/** For one run, what all ranks get: as an object, and as the JSON between that object's braces. */
const sharedParts = new WeakMap<Variables, { variables: Variables; json: string }>();

/** `owner` is the user id that Flux runs as. */
export function environmentFor({ env, rankEnv = {} }: Command, owner: string | undefined): Variables {
  return { ...sharedPart(env, owner).variables, ...onlyUtf8(rankEnv) };
}

/** The payload of `request`, whose last field is a command without `env`. Encoding that for each rank would be most of the work. */
export function withEnvironment(request: object, command: Command, owner: string | undefined): Buffer {
  const { variables, json } = sharedPart(command.env, owner);
  const own = onlyUtf8(command.rankEnv ?? {});
  const names = Object.keys(own);
  const env =
    json === "" || names.length === 0 || names.some((name) => name in variables)
      ? JSON.stringify(environmentFor(command, owner))
      : `{${json},${JSON.stringify(own).slice(1)}`;
  return textPayload(`${JSON.stringify(request).slice(0, -2)},"env":${env}}}`);
}

function sharedPart(env: Variables, owner: string | undefined): { variables: Variables; json: string } {
  return cached(sharedParts, env, () => {
    // With this default, `systemctl --user` reaches the systemd that runs the instance's jobs.
    const bus = owner !== undefined && { DBUS_SESSION_BUS_ADDRESS: `unix:path=/run/user/${owner}/bus` };
    const variables = { ...bus, ...onlyUtf8(env) };
    return { variables, json: JSON.stringify(variables).slice(1, -1) };
  });
}

/** Flux's JSON holds only UTF-8. A variable that is not cannot be sent, and must not sink the whole request. */
function onlyUtf8(env: Variables): Variables {
  if (!hasStrayBytes(`${Object.keys(env)},${Object.values(env)}`)) return env;
  return Object.fromEntries(Object.entries(env).filter((pair) => !pair.some(hasStrayBytes)));
}
