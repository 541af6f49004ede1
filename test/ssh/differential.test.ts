// Generated configurations must mean to us what they mean to ssh, in each version.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { afterEach, describe, expect, test, vi } from "vitest";
import { ENV, requires, scratch, WITH_SSH_10 } from "../support/harness.ts";
import { cases } from "../support/sample.ts";
import { compareWithSsh } from "../support/ssh-oracle.ts";

const pick = (...texts) => fc.constantFrom(...texts);
/** Most lines are usual ones, so that most files are read by us, which is what is being tested. */
const mostly = (usual, odd) => fc.oneof({ arbitrary: usual, weight: 24 }, { arbitrary: odd, weight: 1 });
const line = (keyword, usual, odd = usual) =>
  fc
    .tuple(
      pick("", "  ", "\t"),
      pick(keyword, keyword.toLowerCase(), keyword.toUpperCase()),
      mostly(pick(" ", " ", "=", " = ", "\t"), pick("==", " =  ")),
      mostly(pick(...usual), pick(...odd)),
      mostly(pick("", "", " ", "\r"), pick(" # why", "\f", " extra")),
    )
    .map((parts) => parts.join(""));

const ODD_PATHS = [
  "~root/p",
  "~nobody-at-all/p",
  "/p/${NOT_SET}",
  "/p/%j",
  "/p/%z",
  "/p/${",
  "NONE",
  "relative",
];
const PATHS = [
  "/p/1",
  "~/p/%h",
  "/p/%r@%n:%p",
  "/p/%C",
  "/p/${SET}",
  "%d/%u-%i-%k-%L-%l",
  "/p/%%",
  '"/p/quoted"',
  "none",
];
const FLAG = ["yes", "no", "true", "False"];

const setting = fc.oneof(
  line("User", ["a", "b", "'b'", "CORP\\ann"], ["%u", "${SET}", "%h-x", '"a b"']),
  line("Port", ["1", "2", "022"], ["ssh", "http", "+5", "0", "70000"]),
  line(
    "HostName",
    ["b", "%h.x", "B.X", "127.0.0.1", "::1"],
    ["127.1", "0x7f.0.0.1", "010.0.0.1", "FE80:0::1", "%n", "a%%b", "x."],
  ),
  line("HostKeyAlias", ["k", "K"]),
  line("ProxyCommand", ["true", "none", "nc %h %p", 'nc "%h" # kept'], ["-", "nc %k", "nc %C"]),
  line("ProxyJump", ["gw", "none", "u@gw:5", "gw0,gw", "gw-%h"], ["ssh://u@gw:5", "NONE", "[::1]:5"]),
  line("IdentityFile", ["/1", "/2", "~/%h", "/k/a\\ b", '"/k/c d"'], ODD_PATHS),
  line("UserKnownHostsFile", [...PATHS, "/p/1 ~/2"], [...ODD_PATHS, '"/p/a b"']),
  line("GlobalKnownHostsFile", ["/g", "none", "~/g /g"], ["/g/%h", "~root/g", "/g/${SET}"]),
  line("ControlPath", PATHS, ODD_PATHS),
  line("StrictHostKeyChecking", [...FLAG, "accept-new", "off", "ASK"]),
  line("ForwardAgent", FLAG, ["/p/agent", "$SET"]),
  line("SetEnv", ["A=1", 'A="1 2" B=3'], ["A=%h", "A=${SET}", "A=1 A=2"]),
  line("ConnectTimeout", ["5", "1m30s"], ["none", "0", "+5"]),
  ...["IdentitiesOnly", "BatchMode", "HashKnownHosts", "TCPKeepAlive", "PubkeyAuthentication"].map((flag) =>
    line(flag, FLAG),
  ),
  mostly(
    pick(
      "",
      "# Port 9",
      "Compression yes",
      "SendEnv LANG LC_*",
      "Protocol 2",
      "RemoteCommand top",
      "KeepAlive no",
    ),
    pick(
      "Tag t",
      "CanonicalizeHostname always",
      "IgnoreUnknown New*\nNewThing 1",
      "DSAAuthentication no",
      '"Port" 3',
      "PubkeyAuthentication unbound",
      "SessionType none",
    ),
  ),
);

const name = pick("a", "b", "*", "?", "a*", "*.x", "!a", "!*.x", "A", "127.0.0.1");
const criterion = mostly(
  fc.oneof(
    fc
      .tuple(pick("host", "!host", "originalhost", "user", "!user", "localuser", "HOST"), name, name)
      .map(([kind, one, two]) => `${kind} ${one},${two}`),
    pick("final", "canonical", "!canonical"),
  ),
  pick(
    "exec true",
    "exec false",
    '!exec "test %h = b"',
    "!final",
    "host=a",
    'host "a,b"',
    "tagged t",
    "sessiontype exec",
    "command true",
    "version *",
    "localnetwork 127.0.0.0/8",
  ),
);
const header = fc.oneof(
  fc.array(name, { minLength: 1, maxLength: 3 }).map((names) => `Host ${names.join(" ")}`),
  fc.array(criterion, { minLength: 1, maxLength: 2 }).map((criteria) => `Match ${criteria.join(" ")}`),
  mostly(pick("Match all", "Match final all"), pick("Match !all", "Match all # why", 'Host "a" # b')),
);
const include = mostly(
  pick("DIR/one", "DIR/t*", "DIR/missing DIR/one", "DIR/???"),
  pick("DIR/[o]ne", "DIR/%h", "${DIR}/two", "DIR", "~root/nothing"),
).map((path) => `Include ${path}`);
const lines = (...kinds) => fc.array(fc.oneof(...kinds), { maxLength: kinds.length * 3, size: "max" });
const included = lines(header, setting);

afterEach(() => vi.unstubAllEnvs());

describe.each([
  ["the machine's ssh", "ssh", ENV.PATH],
  ["OpenSSH 10", "openssh10", WITH_SSH_10.PATH],
])("against %s", (_which, need, PATH) => {
  requires(need);

  test("what ssh accepts never stops a run, and means the same", { tags: "generated" }, async () => {
    const folder = scratch();
    for (const [variable, value] of Object.entries({ PATH, SET: "set", DIR: folder }))
      vi.stubEnv(variable, value);
    const verdicts = [];
    await fc.assert(
      fc.asyncProperty(
        lines(header, setting, setting, setting, include),
        included,
        included,
        pick("a", "b", "ab", "A", "b@a"),
        async (main, one, two, host) => {
          // Jump hosts are reached directly, or ssh too would go round in a loop.
          const files = {
            main: ["Host gw* ::1", "ProxyCommand none", "ControlPath none", "Match all", ...main],
            one,
            two,
          };
          for (const [file, text] of Object.entries(files))
            writeFileSync(join(folder, file), text.join("\n").replace(/(?<!\{)DIR/g, folder));
          verdicts.push(await compareWithSsh(join(folder, "main"), host));
        },
      ),
      { numRuns: cases(200, 50) },
    );
    const share = (verdict) => verdicts.filter((one) => one === verdict).length / verdicts.length;
    expect([share("read by us") > 0.3, share("read by ssh") > 0.1]).toEqual([true, true]);
  });
});
