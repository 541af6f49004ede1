import { execFileSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { build } from "esbuild";
import { bundleLibrary, bundlePrograms, COMMON } from "./bundle.js";
import { write } from "./files.js";

async function generateManualsAndCompletions() {
  const { version } = JSON.parse(readFileSync("package.json", "utf8"));
  const contents =
    'export * from "./src/cli/options/manual.ts"; export * from "./src/cli/options/completion.ts";';
  await build({
    ...COMMON,
    stdin: { contents, resolveDir: "." },
    outfile: "dist/generate.js",
    format: "esm",
  });
  const { PROGRAMS, renderManual, renderCompletion } = await import("../dist/generate.js");
  rmSync("dist/generate.js");
  for (const program of PROGRAMS) {
    const { name } = program;
    write(`dist/man/${name}.1`, renderManual(program, version));
    for (const [shell, file] of Object.entries({ bash: name, zsh: `_${name}`, fish: `${name}.fish` })) {
      write(`dist/completion/${shell}/${file}`, `${renderCompletion(program, shell)}\n`);
    }
  }
}

for (const name of existsSync("dist") ? readdirSync("dist") : [])
  if (name !== "packages") rmSync(`dist/${name}`, { recursive: true });
await bundleLibrary();
execFileSync(process.execPath, ["node_modules/typescript/bin/tsc", "--emitDeclarationOnly", "--noCheck"], {
  stdio: "inherit",
});
await generateManualsAndCompletions();
// Last, because the age of its output tells whether a build is needed.
await bundlePrograms();
