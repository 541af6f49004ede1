import { isAscii } from "node:buffer";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { build } from "esbuild";
import { HOST_CODE, shrink } from "./shrink.js";

const hostCode = {
  name: "code for hosts",
  setup: (bundler) =>
    bundler.onLoad({ filter: HOST_CODE }, ({ path }) => ({ contents: shrink(path), loader: "text" })),
};

export const COMMON = {
  bundle: true,
  platform: "node",
  target: "node20",
  logLevel: "warning",
  plugins: [hostCode],
};

/** What a dependency loads at its start and we never use, or can have for less. Each is a part of every run's time. */
const STAND_INS = [
  // cpu-features only orders the default ciphers, and we give our own list. SFTP is never used.
  { from: "ssh2", names: /^cpu-features$|\/SFTP\.js$/, code: "module.exports = () => undefined" },
  // We open the sockets and speak to the agent ourselves. commander has no subcommand that is a program of its own.
  { from: "ssh2|commander", names: /^dns$|child_process$/, code: "" },
  { from: "commander", names: /^node:process$/, code: "module.exports = process" },
  // We never offer compression.
  {
    from: "ssh2",
    names: /^zlib$/,
    code: "exports.createInflate = () => ({ _handle: {} }); exports.constants = {}",
  },
  { from: "ssh2/lib/protocol/crypto.js", names: /^crypto$/, code: 'export * from "./scripts/padding.js"' },
  {
    from: "asn1",
    names: /^assert$/,
    code: 'exports.ok = (holds) => { if (!holds) throw new Error("bad ASN.1") }; exports.equal = (a, b) => exports.ok(a === b)',
  },
];

const trim = {
  name: "trim dependencies",
  setup(bundler) {
    // The binding stays in the installed package, where it may or may not have been built.
    bundler.onResolve({ filter: /sshcrypto\.node$/ }, ({ path }) => ({
      path: path.replace("./", "ssh2/lib/protocol/"),
      external: true,
    }));
    for (const [at, { from, names }] of STAND_INS.entries()) {
      const inside = new RegExp(`/node_modules/(${from})(/|$)`);
      bundler.onResolve({ filter: names }, ({ importer }) =>
        inside.test(importer) ? { path: String(at), namespace: "stand-in" } : undefined,
      );
    }
    bundler.onLoad({ filter: /./, namespace: "stand-in" }, ({ path }) => ({
      contents: STAND_INS[path].code,
      resolveDir: process.cwd(),
    }));
  },
};

/** bin/launch.js calls this function. It loads these modules of Node only when something of theirs is used. */
const OPENING = `(function (fxLoad, module, __filename) {
const fxLate = ["node:child_process", "node:os", "node:timers/promises", "node:tty", "node:dns/promises", "node:url"];
const fxLater = (id, loaded) => new Proxy({}, { get: (_, name) => (loaded ??= fxLoad(id))[name] });
const require = (id) => (fxLate.includes(id) ? fxLater(id) : fxLoad(id)), __dirname = "";
const fxMeta = { get url() { return fxLoad("node:url").pathToFileURL(__filename).href; } };`;

/** The programs, as one file with all that a usual run needs: finding and reading modules is slow. */
export async function bundlePrograms() {
  const { metafile } = await build({
    ...COMMON,
    entryPoints: ["src/cli/programs.ts"],
    outfile: "dist/cli/programs.cjs",
    format: "cjs",
    external: ["diff", "smol-toml", "split2", "yaml"],
    plugins: [hostCode, trim],
    supported: { "dynamic-import": false },
    minify: true,
    legalComments: "none",
    metafile: true,
    define: { "import.meta.url": "fxMeta.url" },
    banner: { js: OPENING },
    footer: { js: "})" },
  });
  if (!isAscii(readFileSync("dist/cli/programs.cjs")))
    throw new Error("bin/launch.js reads the bundle as ASCII");
  const folders = new Set(
    Object.keys(metafile.inputs).flatMap((path) => /^node_modules\/(?:@[^/]+\/)?[^/]+/.exec(path) ?? []),
  );
  const notices = [...folders].sort().map((folder) => {
    const licence = readdirSync(folder).find((name) => /^licen[cs]e/i.test(name));
    return `== ${folder.replace("node_modules/", "")} ==\n\n${readFileSync(`${folder}/${licence}`, "utf8")}`;
  });
  writeFileSync("dist/cli/LICENSES.txt", notices.join("\n"));
}

export async function bundleLibrary() {
  await build({
    ...COMMON,
    entryPoints: ["src/index.ts"],
    outdir: "dist/lib",
    format: "esm",
    splitting: true,
    packages: "external",
    banner: {
      js: 'import { createRequire } from "node:module"; const require = createRequire(import.meta.url);',
    },
  });
}
