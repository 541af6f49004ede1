import { BaseSequencer } from "vitest/node";
import { HOST_CODE, shrink } from "./scripts/shrink.js";

// On a small machine, many logins at once starve what runs beside them, or are starved, so these run last and alone.
const HEAVY = ["test/e2e/memory.test.ts", "test/ssh/{bastion,faults,limits,max-startups}.test.ts"];

// npm run test:quick: all that needs no server and does not measure memory, and the contract once for the helper and once for the wrapper.
const QUICK = [
  "test/{base,exec,flux,hosts,idset,output}/*.test.ts",
  "test/library/{close,exec,spawn}.test.ts",
  "test/{imports,cli/usage,remote/code,remote/protocol,e2e/contract-local*}.test.ts",
];

const LIGHT = { name: "light", include: ["test/**/*.test.ts"], exclude: HEAVY, maxWorkers: 6 };
const ALL = [LIGHT, { name: "heavy", include: HEAVY, maxWorkers: 1 }];

// test/support/sample.ts tells what these tags mean for the first three suites.
const TAGS = ["large", "variant", "generated"].map((name) => ({ name }));

const PROJECTS = {
  // Without their large cases, the heavy files can run beside each other.
  sample: [LIGHT, { name: "heavy", include: HEAVY, maxWorkers: 4 }],
  full: ALL,
  rest: ALL,
  quick: [{ name: "quick", include: QUICK, exclude: ["test/output/limits.test.ts"], maxWorkers: 4 }],
  soak: [{ name: "soak", include: ["test/**/*.soak.ts"] }],
};

const hostCode = {
  name: "code for hosts",
  load: (path) => (HOST_CODE.test(path) ? `export default ${JSON.stringify(shrink(path))}` : null),
};

/** Vitest starts with the largest files, but these small ones take the longest, and would end up running alone. */
class LongestFirst extends BaseSequencer {
  async sort(files) {
    const isLong = ({ moduleId }) => Number(/contract-|generated|promises/.test(moduleId));
    const groupOf = ({ project }) => project.config.sequence.groupOrder;
    return (await super.sort(files)).sort((a, b) => groupOf(a) - groupOf(b) || isLong(b) - isLong(a));
  }
}

export default {
  test: {
    sequence: { sequencer: LongestFirst },
    // Shows why each skipped test was skipped.
    reporters: "verbose",
    globalSetup: "test/support/global-setup.ts",
    projects: PROJECTS[process.env.FLUX_EXEC_SUITE ?? "sample"].map((project, groupOrder) => ({
      plugins: [hostCode],
      test: {
        ...project,
        // A new process for each file would load Vitest and the source a hundred times.
        isolate: false,
        unstubEnvs: true,
        sequence: { groupOrder },
        setupFiles: "test/support/setup.ts",
        tags: TAGS,
        includeTaskLocation: true,
        // Limits against a hang, not measures of speed.
        testTimeout: 120_000,
        hookTimeout: 120_000,
      },
    })),
  },
};
