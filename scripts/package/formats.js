// One tree as a tarball, a .deb and an .rpm.
import { execFileSync } from "node:child_process";
import { cpSync, renameSync } from "node:fs";
import { dirname, join } from "node:path";
import { write } from "../files.js";
import { MANIFEST } from "./tree.js";

const NAMES = { x64: { deb: "amd64", rpm: "x86_64" }, arm64: { deb: "arm64", rpm: "aarch64" } };
const SETTINGS = "/etc/flux-exec/config.toml";
const SUMMARY = "Run one command on many hosts over SSH";
const DESCRIPTION =
  "flux-exec, flux-copy and flux-start, in place of pdsh and clush. It brings its own Node.";

const run = (program, ...args) =>
  execFileSync(program, args, { stdio: ["ignore", "pipe", "inherit"], encoding: "utf8" });

const writeLines = (path, lines) => write(path, `${lines.join("\n")}\n`);

/** `stage` has the tree as its `usr`, and is used up. */
export function writePackages(stage, architecture, release, into) {
  const name = `${MANIFEST.name}-${MANIFEST.version}-linux-${architecture}`;
  run("chmod", "-R", "u+w,go-w,a+rX", stage);
  const renaming = `--transform=flags=rh;s,^usr,${name},`;
  run("tar", "-C", stage, "--owner=0", "--group=0", renaming, "-czf", join(into, `${name}.tar.gz`), "usr");
  cpSync(join(stage, "usr/share/doc/flux-exec/examples/config.toml"), join(stage, SETTINGS));
  run("chmod", "-R", "go-w,a+rX", join(stage, "etc"));
  writeRpm(stage, NAMES[architecture].rpm, release, into);
  writeDeb(stage, NAMES[architecture].deb, release, into);
}

function writeRpm(stage, architecture, release, into) {
  const top = `${stage}.rpm`;
  const shared = [
    "bin",
    "share/man/man1",
    "share/bash-completion/completions",
    "share/zsh/site-functions",
    "share/fish/vendor_completions.d",
  ];
  writeLines(join(top, "spec"), [
    ...["__os_install_post", "__spec_clean_post"].map((macro) => `%global ${macro} %{nil}`),
    "%global _build_id_links none",
    "%global _binary_payload w6.gzdio",
    `Name: ${MANIFEST.name}`,
    `Version: ${MANIFEST.version}`,
    `Release: ${release}`,
    `Summary: ${SUMMARY}`,
    "License: MIT",
    "AutoReqProv: no",
    "Requires: glibc >= 2.28, libstdc++",
    "%description",
    DESCRIPTION,
    "%install",
    `cp -al '${stage}'/. %{buildroot}`,
    "%files",
    "/usr/lib/flux-exec",
    "/usr/share/doc/flux-exec",
    ...shared.map((folder) => `/usr/${folder}/*`),
    `%dir ${dirname(SETTINGS)}`,
    `%config(noreplace) ${SETTINGS}`,
  ]);
  const macros = {
    _topdir: top,
    _dbpath: join(top, "db"),
    _rpmdir: into,
    _buildhost: "localhost",
    _build_name_fmt: "%%{NAME}-%%{VERSION}-%%{RELEASE}.%%{ARCH}.rpm",
  };
  const defined = Object.entries(macros).map(([name, value]) => `--define=${name} ${value}`);
  run("rpmbuild", "--quiet", "-bb", `--target=${architecture}`, ...defined, join(top, "spec"));
}

function writeDeb(stage, architecture, release, into) {
  // Debian's zsh looks elsewhere.
  renameSync(join(stage, "usr/share/zsh/site-functions"), join(stage, "usr/share/zsh/vendor-completions"));
  const version = `${MANIFEST.version}-${release}`;
  writeLines(join(stage, "DEBIAN/control"), [
    `Package: ${MANIFEST.name}`,
    `Version: ${version}`,
    `Architecture: ${architecture}`,
    "Maintainer: The flux-exec project",
    `Installed-Size: ${Number.parseInt(run("du", "-sk", stage), 10)}`,
    "Depends: libc6 (>= 2.28), libstdc++6",
    "Recommends: openssh-client",
    "Section: admin",
    "Priority: optional",
    `Description: ${SUMMARY}`,
    ` ${DESCRIPTION}`,
  ]);
  writeLines(join(stage, "DEBIAN/conffiles"), [SETTINGS]);
  run("chmod", "-R", "go-w,a+rX", join(stage, "DEBIAN"));
  run(
    "dpkg-deb",
    "--root-owner-group",
    "-Zgzip",
    "-z6",
    "--build",
    stage,
    join(into, `${MANIFEST.name}_${version}_${architecture}.deb`),
  );
}
