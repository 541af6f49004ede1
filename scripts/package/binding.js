// ssh2's native ciphers, for the packages' Node.
import { execFileSync } from "node:child_process";
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { root } from "../setup.js";

const CRYPTO = "node_modules/ssh2/lib/protocol/crypto";

/** `node` is the folder of that Node, and `own` the package's lib/flux-exec. */
export function buildBinding(compiler, node, own) {
  const folder = join(own, CRYPTO, "build/Release");
  mkdirSync(folder, { recursive: true });
  const defined = ["BUILDING_NODE_EXTENSION", "OPENSSL_API_COMPAT=0x10100000L", "REAL_OPENSSL_MAJOR=3"];
  execFileSync(
    compiler,
    [
      ...["-std=c++20", "-O3", "-shared", "-fPIC", "-fno-exceptions", "-fno-rtti", "-w", "-s"],
      ...defined.map((name) => `-D${name}`),
      ...[`-I${node}/include/node`, `-I${node}/include`, "-Inode_modules/nan", `${CRYPTO}/src/binding.cc`],
      // Linked to no library, it takes all from the Node that loads it, and so needs no newer glibc than that does.
      ...["-nodefaultlibs", "-lgcc", "-o", join(folder, "sshcrypto.node")],
    ],
    { cwd: root, stdio: ["ignore", "inherit", "inherit"] },
  );
}
