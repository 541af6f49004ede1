import { expect, test } from "vitest";
import { file, fx, refused, requires, SSH, sshd } from "../support/harness.ts";
import { OK } from "../support/logins.ts";

requires("root");

/** An sshd with these rules before PAM's permits. */
function withPam(rule, ...settings) {
  const permits = ["auth", "account", "session"].map((step) => `${step} required pam_permit.so\n`);
  const prelude = `mount --bind ${file(`${rule}\n${permits.join("")}`)} /etc/pam.d/sshd`;
  return sshd(["UsePAM yes", ...settings], { prelude });
}

const onBoth = ({ port }, ...args) =>
  Promise.all(
    ["ssh2", "openssh"].map((transport) =>
      fx([...SSH, `--transport=${transport}`, ...args, "-w", `plain@node0:${port}`, "echo", "ok"]),
    ),
  );

test("a session step that outlasts the default keepalives has as long as -t says", async () => {
  const server = await withPam("session required pam_exec.so type=open_session /bin/sleep 22");
  expect(await onBoth(server, "-t60")).toEqual([OK, OK]);
});

test("pam_nologin's words are quoted, and the site's banner is not", async () => {
  const rule = `account required pam_nologin.so file=${file("Down for \x1b[1mrepairs\n")}`;
  const results = await onBoth(await withPam(rule, `Banner ${file("Authorized use only\n")}`));
  expect(results).toMatchObject(Array(2).fill(refused(68, /Down for .*repairs/)));
  expect(results[0].stderr).toContain("closed during login; the host said: Down for repairs\n");
});
