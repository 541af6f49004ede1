// npm run package [-- [--release=N] [--node=FOLDER] [ARCHITECTURE...]] writes a tarball, a .deb and an .rpm to dist/packages.
import { existsSync, mkdirSync, mkdtempSync, realpathSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { ARCHITECTURES, findNode } from "./package/node.js";
import { installAndBuild, installDebianPackages, root, sandboxed } from "./setup.js";

const EMULATOR = ["/usr/bin/qemu-aarch64-static", "-L", "/usr/aarch64-linux-gnu"];
const CROSS_COMPILER = "/usr/bin/aarch64-linux-gnu-g++";

const { values, positionals } = parseArgs({
  options: { release: { type: "string", default: "1" }, node: { type: "string" } },
  allowPositionals: true,
});
const wanted = positionals.length > 0 ? positionals : [...new Set([process.arch, "arm64"])];
const isEmulated = (architecture) => architecture !== process.arch;
if (
  wanted.some((one) => !ARCHITECTURES.includes(one) || (isEmulated(one) && one !== "arm64")) ||
  !/^\d[\w.]*$/.test(values.release)
) {
  console.error(`Usage: npm run package -- [--release=N] [--node=FOLDER] [${process.arch}] [arm64]`);
  process.exit(1);
}

installAndBuild();
installDebianPackages([
  ...["rpm", "g++", "openssh-server", "openssh-client", "iproute2", "python3"],
  ...(wanted.some(isEmulated) ? ["qemu-user-static", "g++-aarch64-linux-gnu"] : []),
]);
const [{ layTree }, { writePackages }] = await Promise.all([
  import("./package/tree.js"),
  import("./package/formats.js"),
]);

const into = join(root, "dist/packages");
mkdirSync(into, { recursive: true });
for (const architecture of wanted) {
  if (isEmulated(architecture) && !(existsSync(EMULATOR[0]) && existsSync(CROSS_COMPILER))) {
    console.error(`No packages for ${architecture}: they need qemu-user-static and g++-aarch64-linux-gnu`);
    continue;
  }
  const work = realpathSync(mkdtempSync(join(tmpdir(), "flux-exec-package-")));
  try {
    const stage = join(work, "root");
    const tools = {
      node: findNode(architecture, values.node, work),
      emulator: isEmulated(architecture) ? EMULATOR : [],
      compiler: isEmulated(architecture) ? CROSS_COMPILER : "g++",
    };
    await layTree(tools, join(stage, "usr"));
    const warming = [join(root, "scripts/package/warm.sh"), join(stage, "usr/lib/flux-exec")];
    if (sandboxed(["sh", ...warming, ...tools.emulator]) !== 0)
      throw new Error(`the programs for ${architecture} do not work`);
    writePackages(stage, architecture, values.release, into);
    console.log(`Wrote the packages for ${architecture} to ${into}`);
  } catch (error) {
    console.error(`npm run package: ${error.message}`);
    process.exitCode = 1;
  } finally {
    rmSync(work, { recursive: true });
  }
}
