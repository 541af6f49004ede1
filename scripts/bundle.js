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

const trim = {
  name: "trim dependencies",
  setup(bundler) {
    // The binding stays in the installed package, where it may or may not have been built.
    bundler.onResolve({ filter: /sshcrypto\.node$/ }, ({ path }) => ({
      path: path.replace("./", "ssh2/lib/protocol/"),
      external: true,
    }));
    // cpu-features only orders the default ciphers, and we give our own list. SFTP is never used.
    bundler.onResolve({ filter: /^cpu-features$|\/SFTP\.js$/ }, () => ({
      path: "unused",
      namespace: "unused",
    }));
    // commander wants it only for subcommands that are programs of their own.
    bundler.onResolve({ filter: /child_process$/ }, ({ importer }) =>
      importer.includes("/commander/") ? { path: "unused", namespace: "unused" } : undefined,
    );
    bundler.onLoad({ filter: /./, namespace: "unused" }, () => ({
      contents: "module.exports = () => undefined",
    }));
  },
};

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
    define: { "import.meta.url": "moduleUrl" },
    // bin/launch.js calls the file's value.
    banner: {
      js: '(function (require, module, __filename) { const moduleUrl = require("node:url").pathToFileURL(__filename).href, __dirname = "";',
    },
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
