import { expect, test } from "vitest";
import { payloadText } from "../../src/flux/envelope.ts";
import { withEnvironment } from "../../src/flux/environment.ts";

const BUS = { DBUS_SESSION_BUS_ADDRESS: "unix:path=/run/user/7/bus" };

test.each([
  [{}, undefined, undefined, {}],
  [{}, { R: "1" }, undefined, { R: "1" }],
  [{ A: '"}}' }, {}, "7", { ...BUS, A: '"}}' }],
  [{ A: "é", BAD: "\udc80" }, { R: "1", S: "\udcff" }, undefined, { A: "é", R: "1" }],
  [{ R: "old", A: "" }, { R: "new" }, undefined, { R: "new", A: "" }],
  [{ DBUS_SESSION_BUS_ADDRESS: "own" }, { R: "1" }, "7", { DBUS_SESSION_BUS_ADDRESS: "own", R: "1" }],
])("%j and a rank's %j reach Flux with each name once", (env, rankEnv, owner, expected) => {
  const payload = withEnvironment({ flags: 3, cmd: { cmdline: ["x"] } }, { env, rankEnv }, owner);
  expect(payloadText(payload)).toBe(JSON.stringify({ flags: 3, cmd: { cmdline: ["x"], env: expected } }));
});
