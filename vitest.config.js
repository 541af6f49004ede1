export default {
  test: {
    include: ["test/**/*.test.ts"],
    globalSetup: "test/support/global-setup.ts",
    setupFiles: "test/support/properties.ts",
    // Limits against a hang, not measures of speed.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    maxWorkers: 3,
    // Shows why each skipped test was skipped.
    reporters: "verbose",
  },
};
