import { provideOpenSsh10 } from "./openssh10.js";
import { installAndBuild, installDebianPackages, runSandboxed } from "./setup.js";

const FOR_ALL =
  "openssh-server openssh-client zsh fish python3 procps tmux man-db clustershell genders pdsh ansible-core mpich rsync strace";

// The tests that use these make accounts and namespaces.
const FOR_ROOT =
  "iproute2 dropbear-bin tcsh ksh mksh busybox sudo gcc libc6-dev slurmctld slurmd slurm-client munge acl attr libcap2-bin bindfs krb5-kdc krb5-admin-server krb5-user rsyslog";

installAndBuild();
installDebianPackages((process.getuid() === 0 ? `${FOR_ALL} ${FOR_ROOT}` : FOR_ALL).split(" "));
provideOpenSsh10();
runSandboxed(["node_modules/vitest/vitest.mjs", "run", ...process.argv.slice(2)]);
