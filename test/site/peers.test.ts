// Generated expressions and files must give the same hosts here as in the programs that own those formats.
import fc from "fast-check";
import { afterEach, describe, expect, test, vi } from "vitest";
import { readHostsFile } from "../../src/hosts/file.ts";
import { Evaluation } from "../../src/hosts/language/evaluate.ts";
import { foldSorted } from "../../src/hosts/sorted.ts";
import { Site } from "../../src/site/site.ts";
import { file, folderOf, requires, run, targets } from "../support/harness.ts";
import { cases } from "../support/sample.ts";

const quiet = { warn() {}, note() {}, hostfile: false };
const sorted = (names) => [...new Set(names)].sort().join(" ");
const words = (text) => text.split(/[\s,]+/).filter(Boolean);

afterEach(() => vi.unstubAllEnvs());

async function ours(expression) {
  const { hosts } = await new Evaluation(quiet.warn).run([expression], new Site(quiet));
  return hosts.map(({ name }) => name);
}

const range = (steps) =>
  fc
    .tuple(fc.nat(12), fc.nat(6), fc.integer({ min: 1, max: steps ? 3 : 1 }))
    .map(([first, more, step]) => ({ first, last: first + more, step }));
const numbers = (steps) =>
  fc
    .tuple(fc.array(range(steps), { minLength: 1, maxLength: 3 }), fc.constantFrom(0, 2))
    .map(([ranges, width]) => {
      const pad = (id) => String(id).padStart(width, "0");
      return `[${ranges.map(({ first, last, step }) => `${pad(first)}-${pad(last)}${step > 1 ? `/${step}` : ""}`)}]`;
    });
const hostlist = (steps) =>
  fc.oneof(
    fc
      .tuple(fc.constantFrom("n", "gpu"), numbers(steps), fc.constantFrom("", "", "-ib"))
      .map((parts) => parts.join("")),
    fc.nat(12).map((id) => `n${id}`),
    ...(steps ? [fc.tuple(numbers(true), numbers(true)).map(([rack, node]) => `r${rack}n${node}`)] : []),
  );
const expression = (...others) => {
  const operand = fc.oneof(hostlist(true), ...others);
  return fc
    .tuple(operand, fc.array(fc.tuple(fc.constantFrom(...",,!&^"), operand), { maxLength: 4 }))
    .map((parts) => parts.flat(2).join(""));
};

describe("ClusterShell", () => {
  requires("nodeset");

  // One Python for all cases, calling what `nodeset -e` and `nodeset -f` call.
  const nodeset = async (method, cases, env) => {
    const code = `import sys\nfrom ClusterShell.NodeSet import NodeSet\nfor line in sys.stdin: print(${method}(NodeSet(line.strip())))`;
    const { stdout, stderr } = await run(["/usr/bin/python3", "-c", code], { input: cases.join("\n"), env });
    expect(stderr).toBe("");
    return stdout.split("\n");
  };

  test("expressions, over groups in YAML and from commands", { tags: "generated" }, async () => {
    const [y0, y1, f0] = fc.sample(hostlist(true), 3);
    const references = (...names) => fc.constantFrom(...names);
    const [y2, f1] = fc.sample(expression(references("@yaml:y0", "@yaml:y[0-1]", "@flat:f0")), 2);
    const folder = folderOf({
      "groups.conf":
        "[Main]\ndefault: yaml\nautodir: $CFGDIR\n[flat]\nmap: sed -n 's/^$GROUP://p' flat\nlist: cut -d: -f1 flat\n",
      flat: `f0: ${f0} n1\nf1: ${f1} @f0\n`,
      "site.yaml": `yaml:\n  all: n[0-18],gpu[0-9],r[1-3]n[1-3]\n  y0: '${y0}'\n  y1: ['${y1}', n2]\n  y2: '@y1 ${y2}'\n`,
    });
    vi.stubEnv("CLUSTERSHELL_CFGDIR", folder);
    const groups = references("@y0", "@y[1-2]", "@yaml:y2", "@flat:f1", "@flat:*", "@*");
    // On the right of an operator our wildcards also match hosts that the site does not know, so these come first.
    const lead = fc.constantFrom("", "", "n1?,", "gpu*,", "r[1-2]n*,");
    const texts = fc.sample(
      fc.tuple(lead, expression(groups)).map((parts) => parts.join("")),
      cases(300),
    );
    const theirs = await nodeset('" ".join', texts, { CLUSTERSHELL_CFGDIR: folder });
    for (const [at, text] of texts.entries())
      expect([text, sorted(await ours(text))]).toEqual([text, sorted(words(theirs[at]))]);
    const last = await run(["nodeset", "-e", texts.at(-1)], { env: { CLUSTERSHELL_CFGDIR: folder } });
    expect(words(last.stdout)).toEqual(words(theirs[texts.length - 1]));
  });

  const yamlOf = (source, table) =>
    `${source}:\n${Object.entries(table)
      .map(([name, hosts]) => `  '${name}': '${hosts}'\n`)
      .join("")}`;

  /** Makes these the site's sources, of which `s` is the default. Gives their file. */
  function siteOf(sources) {
    const folder = folderOf({
      "groups.conf": "[Main]\ndefault: s\nautodir: $CFGDIR\n",
      "site.yaml": Object.entries(sources)
        .map(([name, table]) => yamlOf(name, table))
        .join(""),
    });
    vi.stubEnv("CLUSTERSHELL_CFGDIR", folder);
    return { path: `${folder}/site.yaml`, env: { CLUSTERSHELL_CFGDIR: folder } };
  }

  test("groups with wildcards and odd names, in sources that do not say what all is", async () => {
    const names = fc.shuffledSubarray(["2024", "a+b/c", "x:y", "é", "k=v", "ungrouped"], {
      minLength: 4,
      maxLength: 4,
    });
    const wildcard = fc.constantFrom("n1*", "n?", "gpu*", "*-ib", "z*");
    const rest = fc.array(fc.tuple(fc.constantFrom(...",!"), fc.oneof(wildcard, hostlist(true))), {
      maxLength: 2,
    });
    const text = fc.tuple(hostlist(true), rest).map((parts) => parts.flat(2).join(""));
    const tables = fc.sample(fc.tuple(names, fc.array(text, { minLength: 3, maxLength: 3 })), 30);
    const sources = {
      s: { cut: "b[1-3]!b2*", "a&b": "c1", "r[1]": "c2" },
      picking: { cut: "b[1-3]!b2*", picked: "b*", mixed: "c1,d*", plain: "d1", through: "@mixed,e1" },
      given: { all: "b[1-4]!b4*,d*", picked: "b*", plain: "d1" },
    };
    for (const [at, [keys, texts]] of tables.entries())
      sources[`t${at}`] = Object.fromEntries(keys.map((key, index) => [key, texts[index] ?? ""]));
    const { env } = siteOf(sources);
    // nodeset cannot list the names of `s`.
    const groups = Object.entries(sources).flatMap(([source, table]) =>
      source === "s" ? [] : Object.keys(table).map((name) => `${source}:${name}`),
    );
    const answers = await nodeset(
      '" ".join',
      groups.map((name) => `@${name}`),
      env,
    );
    // nodeset may leave the wildcard itself in its answer.
    const theirs = new Map(
      groups.map((name, at) => [name, words(answers[at]).filter((host) => !/[*?]/.test(host))]),
    );
    // A hosts file is refused for a wildcard that adds nobody, as the site's group is when it is named.
    const site = new Site(quiet);
    const unmatched = new Set();
    for (const name of groups)
      await new Evaluation(quiet.warn).hostsOfNamed(await site.group(name)).catch(({ message }) => {
        expect(message).toMatch(/matches none/);
        unmatched.add(name.split(":")[0]);
      });
    for (const source of unmatched)
      await expect(readHostsFile(file(yamlOf(source, sources[source])), quiet.warn)).rejects.toThrow(
        /matches none/,
      );
    const sound = Object.keys(sources).filter((source) => !unmatched.has(source));
    expect([sound.includes("picking"), unmatched.has("given")]).toEqual([true, true]);
    const path = file(sound.map((source) => yamlOf(source, sources[source])).join(""));
    const inventory = await readHostsFile(path, expect.unreachable);
    const hostsOf = async (name) =>
      sorted((await new Evaluation(quiet.warn).hostsOf(await site.group(name))).map((host) => host.name));
    for (const [name, hosts] of theirs) {
      const [source] = name.split(":");
      expect([sources[source], name, await hostsOf(name)]).toEqual([expect.anything(), name, sorted(hosts)]);
      if (unmatched.has(source)) continue;
      const inFile = sorted(Array.from(inventory.groups.get(name), (rank) => inventory.label(rank)));
      expect([name, inFile]).toEqual([name, sorted(hosts)]);
    }
    // nodeset's own @SOURCE:* lets the `!` of one group cut into those before it.
    for (const source of Object.keys(sources).filter((name) => !["s", "given"].includes(name))) {
      const all = [...theirs].flatMap(([name, hosts]) => (name.startsWith(`${source}:`) ? hosts : []));
      expect([source, await hostsOf(`${source}:*`)]).toEqual([source, sorted(all)]);
    }
    expect(await targets(["-a"], { env })).toBe("b1 b3 c1 c2");
  });

  test("a wildcard that adds nobody is an error in a group that is named, and not in all hosts", async () => {
    const { path, env } = siteOf({
      s: { up: "n[1-2]", down: "n1,n7*", outer: "@down", cut: "n7*!n71", rest: "@*!n1!z*" },
    });
    for (const text of ["n70!@down", "n70!@outer", "n2!@cut", "@*!@down"])
      await expect(ours(text)).rejects.toThrow(/@(down|cut) .*n7\*.* matches none/);
    expect([await ours("@*"), await ours("@s:*"), await ours("@rest")].map(sorted)).toEqual([
      "n1 n2",
      "n1 n2",
      "n2",
    ]);
    for (const from of [
      ["-w", "n2,n70"],
      ["--hostfile", path],
    ])
      expect(await targets([...from, "-x", "@down"], { env })).toMatchObject({
        code: 1,
        stderr: expect.stringMatching(/matches none/),
      });
  });

  test.each([
    "n[2-9]&@*",
    "@* !n1",
    "@gone&n*",
    "n[2-9]&n*",
    "n* !n1",
    "n*!@gone",
    "n[1-9]!@s:*",
    "n[2-9]&@rest!z*",
  ])("the group %s adds nothing to all hosts", async (odd) => {
    siteOf({ s: { plain: "n[1-3]", odd, rest: "@:*!n1" } });
    expect([await ours("@*"), await ours("n*"), await ours("@rest")].map(sorted)).toEqual([
      "n1 n2 n3",
      "n1 n2 n3",
      "n2 n3",
    ]);
  });

  test("empty groups, @:NAME and a group called ungrouped, as the site's and as a hosts file", async () => {
    const groups = { plain: "d[1-2]", down: "", nested: "@down", ungrouped: "j1", usual: "@:plain" };
    const folder = folderOf({
      "groups.conf": "[Main]\ndefault: s\nautodir: $CFGDIR\n",
      "site.yaml": yamlOf("s", groups) + yamlOf("t", { plain: "t1", far: "@:plain" }),
    });
    vi.stubEnv("CLUSTERSHELL_CFGDIR", folder);
    const names = [...Object.keys(groups).map((name) => `s:${name}`), "t:far"];
    const cases = [...names, "s:*", "*", ":plain", ":*"].map((name) => `@${name}`);
    const answers = await nodeset('" ".join', cases, { CLUSTERSHELL_CFGDIR: folder });
    const theirs = answers.map((answer) => sorted(words(answer)));
    for (const [at, text] of cases.entries())
      expect([text, sorted(await ours(text))]).toEqual([text, theirs[at]]);
    const inventory = await readHostsFile(`${folder}/site.yaml`, expect.unreachable);
    const inFile = (name) => sorted(Array.from(inventory.groups.get(name), (rank) => inventory.label(rank)));
    for (const [at, name] of names.entries()) expect([name, inFile(name)]).toEqual([name, theirs[at]]);
    expect(inFile("ungrouped")).toBe("j1");
  });

  test("folds read back the same there, and with one number in a name they are the same text", async () => {
    const texts = fc.sample(expression(), 300);
    const names = await Promise.all(texts.map(ours));
    const folds = names.map((list) => foldSorted(list) || "n1!n1");
    const [readBack, folded] = [await nodeset('" ".join', folds), await nodeset("str", texts)];
    for (const [at, list] of names.entries()) {
      expect(sorted(words(readBack[at]))).toBe(sorted(list));
      if (!texts[at].includes("r")) expect(foldSorted(list)).toBe(folded[at]);
    }
  });
});

describe("genders", () => {
  requires("nodeattr", "pdsh");
  const attributes = fc.subarray(["a", "b=1", "c=%n", "pdsh_all_skip"], { minLength: 1 });

  test("attributes are the groups of nodeattr, and -a is pdsh's", { tags: "generated" }, async () => {
    for (const rows of fc.sample(
      fc.array(fc.tuple(hostlist(false), attributes), { minLength: 1, maxLength: 4 }),
      cases(25),
    )) {
      // No host may have an attribute twice, so each line has hosts of its own, and one line has some of all.
      const lines = rows.map(([list, names], at) => `x${at}${list.replace(/,.*\]/, "]")}\t${names}  # note`);
      const path = file(`${lines.join("\n")}\n${lines.map((line) => line.split("\t")[0])} every=1\nspare\n`);
      vi.stubEnv("PDSH_GENDERS_FILE", path);
      for (const name of new Set([
        "every",
        "every=1",
        ...rows.flatMap(([, names]) => names.map((one) => one.replace("=%n", ""))),
      ])) {
        const { stdout } = await run(["nodeattr", "-f", path, "-s", name]);
        expect([path, name, sorted(await ours(`@genders:${name}`))]).toEqual([
          path,
          name,
          sorted(words(stdout)),
        ]);
      }
      expect(sorted(await ours("@genders:*"))).toBe(await pdshTargets(["-F", path, "-a"]));
    }
  });
});

describe("genders with odd names and values", () => {
  requires("nodeattr");

  test("every attribute is a group, with the hosts that nodeattr gives it", {
    tags: "generated",
  }, async () => {
    const word = (...units) =>
      fc.string({ unit: fc.constantFrom(..."ab7._-+/@;'\"()é", ...units), minLength: 1, maxLength: 3 });
    const attribute = fc.tuple(word("[1]", "["), fc.option(word(":", "=", "[2-3]", "]", "%n", "%%")));
    const rows = fc.sample(
      fc.tuple(
        fc.constantFrom("", "[1-2]", ",", "a,,y"),
        fc.uniqueArray(attribute, { selector: ([name]) => name, maxLength: 4 }),
      ),
      cases(60),
    );
    const texts = rows.map(([ending, attributes], at) => {
      const list = attributes.map(([name, value]) => (value === null ? `g${name}` : `g${name}=${value}`));
      return `h${at}x${ending.replace("y", `y${at}`)} ${list}`;
    });
    const path = file(`${texts.join("\n")}\nm1 mac=0:a,x[1],all,ungrouped,2024\n`);
    vi.stubEnv("PDSH_GENDERS_FILE", path);
    // Host by host, since nodeattr's queries cannot spell every attribute.
    const theirs = new Map();
    const { stdout, stderr } = await run(["nodeattr", "-f", path, "--expand"]);
    expect(stderr).toBe("");
    for (const [host, ...attributes] of stdout.split("\n").map(words))
      for (const name of attributes.flatMap((one) => [one, one.split("=")[0]]))
        theirs.set(name, [...(theirs.get(name) ?? []), host]);
    const site = new Site(quiet);
    for (const [name, hosts] of theirs) {
      const found = await new Evaluation(quiet.warn).run([`@${name}`], site);
      expect([name, sorted(found.hosts.map((host) => host.name))]).toEqual([name, sorted(hosts)]);
    }
    expect(
      await targets(["-w", "m[1-2]", "-x", "@x[1]&@mac=0:a"], { env: { PDSH_GENDERS_FILE: path } }),
    ).toBe("m2");
  });

  test("a file called genders may have brackets in its attributes", async () =>
    expect((await readHostsFile(file("n1 x[1]\n", "genders"), expect.unreachable)).labels).toEqual(["n1"]));
});

async function pdshTargets(args, options) {
  const { stdout, stderr } = await run(["pdsh", ...args, "-Q"], options);
  return sorted(words(stdout.split("-- Target nodes --")[1] ?? expect.unreachable(stderr)));
}

describe("pdsh", () => {
  requires("pdsh");

  test.each(["./genders", "../here/genders", ".genders", "genders", "sub/genders"])(
    "PDSH_GENDERS_FILE=%s is the file that pdsh reads",
    async (name) => {
      const names = ["genders", ".genders", "sub/genders"];
      const top = folderOf(
        Object.fromEntries(
          ["here", "etc"].flatMap((place) => names.map((one) => [`${place}/${one}`, `${place}1 a\n`])),
        ),
      );
      const options = {
        cwd: `${top}/here`,
        env: { PDSH_GENDERS_FILE: name, PDSH_GENDERS_DIR: `${top}/etc` },
      };
      expect(await targets(["-g", "a"], options)).toBe(await pdshTargets(["-g", "a"], options));
    },
  );

  test("a dsh group has the name of any file, and the hosts that pdsh reads there", async () => {
    const names = ["2024", "a b", "_a~(1)", "-x", "é", "r[1]", "it's", "$(x);y", "k=v:w"];
    const lists = fc.sample(hostlist(false), names.length);
    const folder = folderOf(
      Object.fromEntries(names.map((name, at) => [name, `${lists[at]} # note\n\nd${at}\n`])),
    );
    vi.stubEnv("DSHGROUP_PATH", folder);
    for (const name of names)
      expect([name, sorted(await ours(`@dsh:${name}`))]).toEqual([
        name,
        await pdshTargets([], { env: { WCOLL: `${folder}/${name}` } }),
      ]);
  });

  test("files that include each other", async () => {
    const lines = (...includes) =>
      fc.array(fc.oneof(hostlist(false), fc.constantFrom("# note", "", ...includes)), { maxLength: 4 });
    const files = fc.tuple(
      lines("#include a", "#include sub/b"),
      lines("#include sub/b", "#include c"),
      lines("#include c"),
      lines(),
    );
    for (const [top, a, b, c] of fc.sample(files, 40)) {
      const text = (list) => `${list.join("\n")}\nlast0\n`;
      const folder = folderOf({ top: text(top), a: text(a), "sub/b": text(b), c: text(c) });
      const { labels } = await readHostsFile(`${folder}/top`, quiet.warn);
      expect(sorted(labels)).toBe(await pdshTargets(["-w", `^${folder}/top`]));
    }
  });
});
