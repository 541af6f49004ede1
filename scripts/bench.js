import { provideOpenSsh10 } from "./openssh10.js";
import { installAndBuild, installDebianPackages, root, runSandboxed } from "./setup.js";

installAndBuild();
installDebianPackages([
  "openssh-server",
  "openssh-client",
  "iproute2",
  "time",
  "python3",
  "pdsh",
  "rsync",
  "clustershell",
]);
provideOpenSsh10();

// The benchmark starts its servers as the tests do, and Node 20 cannot load their TypeScript by itself.
const { build } = await import("esbuild");
const { COMMON } = await import("./bundle.js");
const outfile = `${root}node_modules/.cache/bench.mjs`;
await build({
  entryPoints: [`${root}bench/main.js`],
  outfile,
  bundle: true,
  platform: "node",
  format: "esm",
  packages: "external",
  plugins: COMMON.plugins,
});
runSandboxed([outfile, ...process.argv.slice(2)]);
