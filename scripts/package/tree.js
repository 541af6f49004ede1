// The files of a package, laid out as under /usr.
import { cpSync, linkSync, mkdirSync, readdirSync, readFileSync, rmSync, symlinkSync } from "node:fs";
import { basename, join } from "node:path";
import { gzipSync } from "node:zlib";
import { LOADED_LATER } from "../bundle.js";
import { licenceOf, write } from "../files.js";
import { root } from "../setup.js";
import { buildBinding } from "./binding.js";
import { buildExecutable } from "./executable.js";

export const MANIFEST = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));
const PROGRAMS = Object.keys(MANIFEST.bin);

/** A package has the README beside the other pages, the examples of hosts files under them, and no source. */
function relinked(page) {
  return page
    .replaceAll("](docs/", "](")
    .replaceAll("](../hosts/", "](examples/hosts/")
    .replaceAll("](LICENSE)", "](copyright)")
    .replace(/\[([^\]]*)\]\(\.\.\/[^)]*\)/g, "$1");
}

/** `tools` has the package's Node, any emulator that it needs, and the C++ compiler. */
export async function layTree(tools, prefix) {
  const [own, docs] = [join(prefix, "lib/flux-exec"), join(prefix, "share/doc/flux-exec")];
  const copy = (from, to) =>
    cpSync(join(root, from), to, {
      recursive: true,
      filter: (path) => !/\.cache\b/.test(path.slice(root.length)),
    });
  // ssh2 is in a bundle.
  const libraries = LOADED_LATER.filter((name) => name !== "ssh2").map((name) => `node_modules/${name}`);
  for (const path of ["bin", "dist/cli", ...libraries]) copy(path, join(own, path));
  buildBinding(tools.compiler, tools.node.folder, own);
  rmSync(join(own, "bin/install.js"));
  write(join(own, "package.json"), JSON.stringify({ name: MANIFEST.name, version: MANIFEST.version }));

  const [first, ...others] = [
    ...PROGRAMS,
    ...readdirSync(join(own, "bin/compat")).map((name) => `compat/${name}`),
  ];
  await buildExecutable(tools, join(own, "bin", first));
  for (const name of others) {
    rmSync(join(own, "bin", name));
    linkSync(join(own, "bin", first), join(own, "bin", name));
  }
  // The stand-ins are one folder deeper, and also seek their libraries in ../lib.
  if (tools.node.libraries.length > 0) symlinkSync("../lib", join(own, "bin/lib"));
  mkdirSync(join(prefix, "bin"));
  for (const name of PROGRAMS) {
    symlinkSync(`../lib/flux-exec/bin/${name}`, join(prefix, "bin", name));
    write(
      join(prefix, `share/man/man1/${name}.1.gz`),
      gzipSync(readFileSync(join(root, `dist/man/${name}.1`))),
    );
  }
  copy("dist/completion/bash", join(prefix, "share/bash-completion/completions"));
  copy("dist/completion/zsh", join(prefix, "share/zsh/site-functions"));
  copy("dist/completion/fish", join(prefix, "share/fish/vendor_completions.d"));
  copy("docs", docs);
  write(join(docs, "README.md"), readFileSync(join(root, "README.md")));
  for (const name of readdirSync(docs).filter((one) => one.endsWith(".md")))
    write(join(docs, name), relinked(readFileSync(join(docs, name), "utf8")));
  copy("hosts", join(docs, "examples/hosts"));
  copy("scripts/package/config.toml", join(docs, "examples/config.toml"));

  const notices = [
    licenceOf("flux-exec", root),
    ...tools.node.notices,
    ...[...libraries, "node_modules/nan"].map((path) => licenceOf(basename(path), join(root, path))),
  ];
  write(
    join(docs, "copyright"),
    [...notices, readFileSync(join(own, "dist/cli/LICENSES.txt"), "utf8")].join("\n"),
  );
}
