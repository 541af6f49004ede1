// Built into the packages' Node. Each program is a hard link to that one file, and its name says which is meant.
// Only this function runs at each start. Nothing else may go into the snapshot, which would keep the build's state.
// This is `startupSnapshot` of node:v8. With that whole module in the snapshot, a worker that loads node:net aborts.
process.getBuiltinModule("internal/v8/startup_snapshot").namespace.setDeserializeMainFunction(() => {
  const { existsSync } = process.getBuiltinModule("node:fs");
  const { createRequire } = process.getBuiltinModule("node:module");

  const [, bin, name] = /^(.*\/bin)\/((?:compat\/)?[^/]+)$/.exec(process.execPath) ?? [];
  if (!bin || !existsSync(`${bin}/launch.js`)) {
    console.error(
      `${process.execPath}: a copy cannot run outside its package; use a symbolic link to the program`,
    );
    process.exit(1);
  }
  process.argv[1] = process.execPath;
  createRequire(process.execPath)(`${bin}/launch.js`)(name.startsWith("compat/") ? "compat" : name);
});
