import { installAndBuild, installDebianPackages, runSandboxed } from "./setup.js";

installAndBuild();
installDebianPackages(
  `openssh-server openssh-client dropbear-bin tcsh zsh fish busybox sudo iproute2 procps tmux man-db gcc libc6-dev
  slurmctld slurmd slurm-client munge`.split(/\s+/),
);
runSandboxed(["node_modules/vitest/vitest.mjs", "run", ...process.argv.slice(2)]);
