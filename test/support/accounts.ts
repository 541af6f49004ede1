import { execFileSync } from "node:child_process";
import { copyFileSync, existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";

export const PASSWORD = "correct horse's $battery";

const NOISE = 'printf "Welcome.\\nno newline here"; /bin/sh -c "printf grumble >&2"\n';
const ACCOUNTS = {
  root: { shell: "/bin/bash" },
  plain: { shell: "/bin/sh" },
  bash: { shell: "/bin/bash", rc: ".bashrc" },
  tcsh: { shell: "/usr/bin/tcsh", rc: ".cshrc" },
  zsh: { shell: "/usr/bin/zsh", rc: ".zshenv" },
  fish: { shell: "/usr/bin/fish", rc: ".config/fish/config.fish" },
  locked: { shell: "/usr/sbin/nologin" },
  sudoer: { shell: "/bin/sh" },
  asked: { shell: "/bin/sh" },
  strict: { shell: "/bin/sh" },
  narrow: { shell: "/bin/sh" },
};

/** Lays accounts over /etc. Only for a private mount namespace, with which they end. */
export function layAccounts(folder) {
  if (!process.env.FLUX_EXEC_SANDBOX) throw new Error("accounts are made only inside the sandbox");
  const overlay = (path, text, mode = 0o644) => {
    const copy = join(folder, path.replaceAll("/", "_"));
    writeFileSync(copy, text, { mode });
    if (existsSync(path)) execFileSync("mount", ["--bind", copy, path]);
  };
  const hash = execFileSync("perl", ["-e", "print crypt($ARGV[0], '$6$testsalt$')", PASSWORD]);
  const passwd = readFileSync("/etc/passwd", "utf8")
    .split("\n")
    .filter((line) => line && !Object.hasOwn(ACCOUNTS, line.split(":")[0]));
  const shadow = [];
  Object.entries(ACCOUNTS).forEach(([name, { shell, rc }], at) => {
    const uid = at === 0 ? 0 : 47_000 + at;
    const home = join(folder, "home", name);
    mkdirSync(join(home, ".ssh"), { recursive: true });
    copyFileSync(join(folder, "id.pub"), join(home, ".ssh/authorized_keys"));
    if (rc) {
      mkdirSync(dirname(join(home, rc)), { recursive: true });
      writeFileSync(join(home, rc), NOISE);
    }
    execFileSync("chown", ["-R", `${uid}:${uid}`, home]);
    passwd.push(`${name}:x:${uid}:${uid}::${home}:${shell}`);
    shadow.push(`${name}:${hash}:19000:0:99999:7:::`);
  });
  const pam =
    "auth required pam_unix.so nodelay\naccount required pam_permit.so\nsession required pam_permit.so\n";
  overlay("/etc/passwd", `${passwd.join("\n")}\n`);
  overlay("/etc/shadow", `${shadow.join("\n")}\n`, 0o600);
  overlay(
    "/etc/shells",
    Object.values(ACCOUNTS)
      .map(({ shell }) => `${shell}\n`)
      .join(""),
  );
  overlay("/etc/hosts", `127.0.0.1 localhost ${execFileSync("uname", ["-n"])}::1 localhost\n`);
  overlay("/etc/pam.d/sshd", pam);
  overlay("/etc/pam.d/sudo", pam);
  const rules = [
    "root ALL=(ALL) ALL",
    "sudoer ALL=(ALL) NOPASSWD: ALL",
    "asked ALL=(ALL) ALL",
    "narrow ALL=(ALL) NOPASSWD: /usr/bin/id",
    "Defaults:strict requiretty",
    "strict ALL=(ALL) NOPASSWD: ALL",
  ];
  overlay(
    "/etc/sudoers",
    `Defaults env_reset, use_pty, !fqdn, timestamp_timeout=0, logfile=${folder}/sudo.log, loglinelen=0\n${rules.join("\n")}\n`,
    0o440,
  );
}
