// Preloaded, this adds the CPU time of each thread, in nanoseconds, to the file that THREAD_TIMES names.
const fs = require("node:fs");

// Each thread reports on all that are left when it ends, so none is missed.
process.on("exit", () => {
  for (const thread of fs.readdirSync("/proc/self/task")) {
    try {
      fs.appendFileSync(process.env.THREAD_TIMES, fs.readFileSync(`/proc/self/task/${thread}/schedstat`));
    } catch {
      // It has just ended.
    }
  }
});
