import { isAscii } from "node:buffer";
import { readFileSync, writeFileSync } from "node:fs";
import { build } from "esbuild";
import { licenceOf } from "./files.js";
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

/** ssh2's binding stays in the installed package, where it may or may not have been built. */
const binding = {
  name: "ssh2's native binding",
  setup: (bundler) =>
    bundler.onResolve({ filter: /sshcrypto\.node$/ }, ({ path }) => ({
      path: path.replace("./", "ssh2/lib/protocol/"),
      external: true,
    })),
};

/** ssh2 wants this only for its own order of ciphers, which we do not use. If it were missing, Node would seek it in other people's folders. */
const noCpuFeatures = {
  name: "no cpu-features",
  setup: (bundler) => {
    bundler.onResolve({ filter: /^cpu-features$/ }, ({ path }) => ({ path, namespace: "absent" }));
    bundler.onLoad({ filter: /./, namespace: "absent" }, () => ({ contents: "module.exports = () => {};" }));
  },
};

/** bin/launch.js calls this function. */
const OPENING = `(function (require, module, __filename) {
const __dirname = "/", fxMeta = { get url() { return require("node:url").pathToFileURL(__filename).href; } };`;

/** Returns the files that went into it. */
async function bundle(name, contents, external) {
  const outfile = `dist/cli/${name}.cjs`;
  const { metafile } = await build({
    ...COMMON,
    stdin: { contents, resolveDir: process.cwd() },
    outfile,
    format: "cjs",
    external,
    plugins: [hostCode, binding, noCpuFeatures],
    supported: { "dynamic-import": false },
    minify: true,
    legalComments: "none",
    metafile: true,
    define: { "import.meta.url": "fxMeta.url" },
    banner: { js: OPENING },
    footer: { js: "})" },
  });
  const code = readFileSync(outfile);
  if (!isAscii(code) || code.length > 4 << 20) throw new Error("bin/launch.js reads up to 4 MiB of ASCII");
  return Object.keys(metafile.inputs);
}

const PROGRAMS = {
  exec: "fluxExec",
  copy: "fluxCopy",
  hosts: "fluxHosts",
  start: "fluxStart",
  sproc: "fluxSproc",
};

/** The modules of ssh2 that the programs require. bin/launch.js takes them from a bundle of their own. */
const OF_SSH2 = ["client", "protocol/keyParser", "protocol/utils"].map((path) => `"ssh2/lib/${path}.js"`);

export const LOADED_LATER = ["diff", "smol-toml", "ssh2", "yaml"];

function bundleProgram([folder, name]) {
  const entry = `import { main } from "./src/cli/main.ts";
    import { ${name} } from "./src/cli/${folder}/program.ts";
    void main("flux-${folder}", ${name});`;
  return bundle(`flux-${folder}`, entry, LOADED_LATER);
}

/** Each program as one file with all that a usual run needs but ssh2: finding and reading modules is slow. */
export async function bundlePrograms() {
  const ssh2 = `module.exports = { ${OF_SSH2.map((id) => `${id}: () => require(${id})`)} };`;
  const worker = `import { parentPort, workerData } from "node:worker_threads";
    import { WorkerService } from "./src/ssh/workers/worker.ts";
    new WorkerService(parentPort, workerData);`;
  const bundles = [
    bundle("ssh2", ssh2, []),
    bundle("worker", worker, ["ssh2"]),
    bundle(
      "compat",
      'import { startStandIn } from "./src/cli/pdsh/program.ts"; void startStandIn();',
      LOADED_LATER,
    ),
    ...Object.entries(PROGRAMS).map(bundleProgram),
  ];
  const inputs = (await Promise.all(bundles)).flat();
  const folders = new Set(inputs.flatMap((path) => /^node_modules\/(?:@[^/]+\/)?[^/]+/.exec(path) ?? []));
  const notices = [...folders].sort().map((folder) => licenceOf(folder.replace("node_modules/", ""), folder));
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
