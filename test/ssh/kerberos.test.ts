import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { findProgram } from "../../src/base/path.ts";
import {
  file,
  fleet,
  folderOf,
  fx,
  refused,
  requires,
  root,
  run,
  scratch,
  until,
} from "../support/harness.ts";
import { BARE, newKey, OK } from "../support/logins.ts";
import { startRealm } from "../support/realm.ts";
import { startSshd } from "../support/servers.ts";

const available = requires("root", "krb5kdc", "kadmin.local", "kinit");
const id = join(fleet.folder, "id");
const servers = {};
let realm = null;

beforeAll(async () => {
  if (!available) return;
  realm = await startRealm();
  const kinds = { alone: ["PubkeyAuthentication no"], orKey: [] };
  for (const [name, settings] of Object.entries(kinds)) {
    const all = ["GSSAPIAuthentication yes", "GSSAPIStrictAcceptorCheck no", ...settings];
    servers[name] = await startSshd(fleet.folder, all, { prelude: realm.prelude });
  }
});
afterAll(() => Promise.all([realm, ...Object.values(servers)].map((server) => server?.stop())));

const logIn = ({ port }, env, ...args) =>
  fx([...BARE, ...args, "-oGSSAPIAuthentication=yes", "-w", `node0:${port}`, "echo", "ok"], {
    env: { ...realm.env, ...env },
  });

/** Puts a file with these defaults before the realm's own. */
const configured = (text) => ({ KRB5_CONFIG: `${file(text)}:${realm.env.KRB5_CONFIG}` });

function withoutKlist() {
  const folder = scratch();
  symlinkSync(process.execPath, join(folder, "node"));
  for (const name of ["ssh", "sh", "rm"]) symlinkSync(findProgram(name), join(folder, name));
  return { PATH: `${root}bin:${folder}` };
}

describe("a login works, and none fails first,", () => {
  test.each([
    ["with a ticket", () => ({ KRB5CCNAME: realm.kinit() })],
    ["with a ticket and no klist", () => ({ KRB5CCNAME: `FILE:${realm.kinit()}`, ...withoutKlist() })],
    [
      "with a ticket where krb5.conf says, and no klist",
      () => ({
        ...configured(`[libdefaults]\n default_ccache_name = ${realm.kinit()}\n`),
        ...withoutKlist(),
      }),
    ],
    [
      "with a client keytab and no cache",
      () => ({ KRB5_CLIENT_KTNAME: realm.userKeytab, KRB5CCNAME: join(scratch(), "cache") }),
    ],
    [
      "with a client keytab that an included file names",
      () => {
        const folder = scratch();
        symlinkSync(realm.userKeytab, join(folder, "0"));
        const text = `[libdefaults]\ndefault_client_keytab_name = FILE:${folder}/%{euid}\n`;
        const included = folderOf({ "site.conf": text });
        return { ...configured(`includedir ${included}\n`), KRB5CCNAME: join(folder, "cache") };
      },
    ],
  ])("%s", async (_how, env) => {
    const before = servers.orKey.log().length;
    expect(await logIn(servers.orKey, env(), "-i", newKey())).toEqual(OK);
    const log = servers.orKey.log().slice(before);
    expect(log).toContain("Accepted gssapi-with-mic");
    expect(log).not.toContain("authenticating user");
  });
});

test("without klist, a cache that is no file is left to ssh once the keys have failed", async () => {
  const env = { ...configured("[libdefaults]\ndefault_ccache_name = MEMORY:x\n"), ...withoutKlist() };
  expect((await logIn(servers.orKey, env, "-v", "-i", id)).stderr).toContain("transport ssh2");
  expect((await logIn(servers.alone, env, "-v")).stderr).toContain("transport openssh");
});

test("with no credentials the login stays in process, with or without klist", async () => {
  for (const env of [{}, withoutKlist()])
    expect(await logIn(servers.orKey, env, "-v", "-i", id)).toMatchObject({
      code: 0,
      stderr: expect.stringContaining("transport ssh2"),
    });
});

test.each(["auto", "openssh"])("an expired ticket names kinit, with --transport=%s", async (transport) => {
  const env = { KRB5CCNAME: realm.kinit("-l", "2s") };
  await until(async () => (await run(["klist", "-s"], { env: { ...realm.env, ...env } })).code !== 0);
  // klist counts a ticket as expired in its last second, in which ssh can still use it.
  const last = Math.floor(Date.now() / 1000);
  await until(() => Math.floor((Date.now() - 100) / 1000) > last);
  const alone = await logIn(servers.alone, env, `--transport=${transport}`);
  expect(alone).toMatchObject(refused(68, /kinit/));
  expect(alone.stderr).not.toContain("ssh-agent");
  expect(await logIn(servers.orKey, env, `--transport=${transport}`)).toMatchObject(
    refused(68, /kinit.*ssh-agent/),
  );
});

test("a host that takes only Kerberos names the setting that is off", async () => {
  const result = await logIn(servers.alone, { KRB5CCNAME: realm.kinit() }, "-oGSSAPIAuthentication=no");
  expect(result).toMatchObject(refused(68, /GSSAPIAuthentication yes/));
});
