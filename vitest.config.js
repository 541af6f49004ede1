// Hundreds of logins at once starve whatever runs beside them on a small machine, so these run last and alone.
const HEAVY = ["test/e2e/memory.test.ts", "test/ssh/fleet.test.ts", "test/ssh/faults.test.ts"];

const common = {
  setupFiles: "test/support/properties.ts",
  // Limits against a hang, not measures of speed.
  testTimeout: 120_000,
  hookTimeout: 120_000,
};

export default {
  test: {
    // Shows why each skipped test was skipped.
    reporters: "verbose",
    globalSetup: "test/support/global-setup.ts",
    projects: [
      {
        test: {
          ...common,
          name: "light",
          include: ["test/**/*.test.ts"],
          exclude: HEAVY,
          maxWorkers: 3,
          sequence: { groupOrder: 0 },
        },
      },
      { test: { ...common, name: "heavy", include: HEAVY, maxWorkers: 1, sequence: { groupOrder: 1 } } },
    ],
  },
};
