// Node with our entry built in. It ignores NODE_OPTIONS, and needs no script in front of it that would change the environment.
import { execFileSync } from "node:child_process";
import { chmodSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import postject from "postject";
import { write } from "../files.js";
import { root } from "../setup.js";
import { MEMORY_FLAG } from "./node.js";

/** Node's own mark of the place that says whether a program has been built in. */
const FUSE = "NODE_SEA_FUSE_fce680ab2cc467b6e072b8b5df1996b2";

function makeBlob({ node, emulator }, path) {
  const [config, blob] = [`${path}.json`, `${path}.blob`];
  const settings = {
    main: "entry.cjs",
    output: blob,
    disableExperimentalSEAWarning: true,
    // conda-forge's Node has no snapshot of its own, and would take twice as long to start.
    useSnapshot: true,
    // Without the `--`, Node takes --env-file from the user's command.
    execArgv: ["--disable-sigusr1", MEMORY_FLAG, "--"],
    execArgvExtension: "none",
  };
  write(config, JSON.stringify(settings));
  // V8 uses the snapshot's compiled code only under the flags that it was made with.
  const [program, ...args] = [...emulator, join(node.folder, "bin/node"), MEMORY_FLAG];
  // A warning to a pipe would put node:net into the snapshot, which entry.cjs must avoid.
  execFileSync(
    program,
    [...args, "--no-warnings", "--expose-internals", "--experimental-sea-config", config],
    {
      cwd: join(root, "scripts/package"),
      env: {},
      stdio: "pipe",
    },
  );
  const contents = readFileSync(blob);
  for (const file of [config, blob]) rmSync(file);
  return contents;
}

/** Writes the program to `path`, and any libraries of its Node to the lib beside that folder. */
export async function buildExecutable(tools, path) {
  const { folder, libraries } = tools.node;
  write(path, readFileSync(join(folder, "bin/node")));
  chmodSync(path, 0o755);
  for (const name of libraries) {
    const library = readFileSync(join(folder, name));
    // A shared Node has the mark in its library, and postject insists on one in the program.
    const mark = library.indexOf(`${FUSE}:0`);
    if (mark >= 0) {
      library.write(`${FUSE}:1`, mark);
      write(`${path}.mark`, `${FUSE}:0`);
      execFileSync("objcopy", [`--add-section=.mark=${path}.mark`, path]);
      rmSync(`${path}.mark`);
    }
    write(join(path, "../..", name), library);
  }
  await postject.inject(path, "NODE_SEA_BLOB", makeBlob(tools, path), { sentinelFuse: FUSE });
}
