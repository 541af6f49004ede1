import { createRequire } from "node:module";
import { installAndBuild } from "./setup.js";

installAndBuild();
const given = process.argv.slice(2);
if (given.length === 0)
  process.argv.push(
    "--test-size=4",
    "-n",
    "-l",
    "-c",
    'echo "hello from rank $FLUX_EXEC_RANK of $FLUX_EXEC_SIZE"',
  );
// npm runs scripts in the package's folder, but arguments are relative to the caller's.
process.chdir(process.env.INIT_CWD ?? ".");
createRequire(import.meta.url)("../bin/launch.js")("flux-exec");
