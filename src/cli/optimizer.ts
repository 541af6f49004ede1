// V8 11, in Node 20, optimizes a function as soon as it is warm. For a few hundred logins that took a seventh of our
// CPU time and won little back. Later versions wait longer by themselves, and do not have this flag.
const USUAL_BUDGET = 66 * 1024;
const BUDGET = 30 * USUAL_BUDGET;

/** By then Node's own modules have loaded. Their cached code holds only for the flags that the process started with. */
const AFTER_MS = 400;

/** Has V8 optimize only what is really hot. */
export function restrainOptimizer(): void {
  if (!process.versions.v8.startsWith("11.")) return;
  setTimeout(() => {
    const { setFlagsFromString } = require("node:v8");
    setFlagsFromString(`--interrupt-budget=${BUDGET}`);
    // The same holds for the cache that bin/launch.js may write at exit.
    process.prependListener("exit", () => setFlagsFromString(`--interrupt-budget=${USUAL_BUDGET}`));
  }, AFTER_MS).unref();
}
