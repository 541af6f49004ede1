import { execFileSync } from "node:child_process";
import { mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { build } from "esbuild";

process.chdir(new URL("..", import.meta.url).pathname);
const { version } = JSON.parse(readFileSync("package.json", "utf8"));
const common = { bundle: true, platform: "node", target: "node20", logLevel: "warning" };

// Needed by every run, so they go into the programs' bundle. The rest is loaded from node_modules when wanted.
const BUNDLED = ["commander", "p-limit", "yocto-queue"];

function write(path, text) {
  mkdirSync(path.replace(/[^/]*$/, ""), { recursive: true });
  writeFileSync(path, text);
}

async function buildPrograms() {
  await build({
    ...common,
    entryPoints: ["src/cli/programs.ts"],
    outfile: "dist/cli/programs.cjs",
    format: "cjs",
    external: ["ssh2", "diff", "smol-toml", "split2"],
    supported: { "dynamic-import": false },
    define: { "import.meta.url": "moduleUrl" },
    banner: { js: '"use strict";const moduleUrl = require("node:url").pathToFileURL(__filename).href;' },
  });
  const notice = (name) =>
    `${name}\n\n${readFileSync(`node_modules/${name}/${name === "commander" ? "LICENSE" : "license"}`, "utf8")}`;
  write("dist/cli/LICENSES.txt", BUNDLED.map(notice).join("\n\n"));
}

async function buildLibrary() {
  await build({
    ...common,
    entryPoints: ["src/index.ts"],
    outdir: "dist/lib",
    format: "esm",
    splitting: true,
    packages: "external",
  });
  execFileSync(process.execPath, ["node_modules/typescript/bin/tsc", "--emitDeclarationOnly", "--noCheck"], {
    stdio: "inherit",
  });
}

async function buildManualsAndCompletions() {
  const contents = 'export * from "./src/cli/manual.ts"; export * from "./src/cli/completion.ts";';
  await build({
    ...common,
    stdin: { contents, resolveDir: "." },
    outfile: "dist/generate.js",
    format: "esm",
    packages: "external",
  });
  const { PROGRAMS, renderManual, renderCompletion } = await import("../dist/generate.js");
  rmSync("dist/generate.js");
  for (const program of PROGRAMS) {
    const { name } = program;
    write(`dist/man/${name}.1`, renderManual(program, version));
    for (const [shell, file] of [
      ["bash", name],
      ["zsh", `_${name}`],
      ["fish", `${name}.fish`],
    ]) {
      write(`dist/completion/${shell}/${file}`, `${renderCompletion(program, shell)}\n`);
    }
  }
}

rmSync("dist", { recursive: true, force: true });
await buildLibrary();
await buildManualsAndCompletions();
// Last, because this file's age tells whether a build is needed.
await buildPrograms();
