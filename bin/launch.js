// CommonJS, because starting Node's loader of ES modules would add to every run.
// Node 10 has to be able to parse this file, or it could not say that it is too old.

if (Number.parseInt(process.versions.node, 10) < 20) {
  const name = process.argv[1].split("/").pop();
  console.error(`${name}: it needs Node 20 or later, and this is Node ${process.versions.node}`);
  process.exit(1);
}

// Without a listener Node opens its debugger for SIGUSR1, and through that any local user can run code as us.
process.on("SIGUSR1", () => {});

const fs = require("node:fs");
const { Script } = require("node:vm");

const START_MS = 1000;

/** A package's Node is in this folder. Its caches are made when it is built, and its files never change after that. */
const isPackaged = process.execPath.startsWith(`${__dirname}/`);

/** How much of Node a run has loaded: a rough measure of how much of our code it has compiled. */
const breadth = () => (process.moduleLoadList ? process.moduleLoadList.length : 1);

/** Closes a debugger that a SIGUSR1 opened while Node itself was starting, but not one that was asked for. */
function closeDebugger() {
  const options = [...process.execArgv, process.env.NODE_OPTIONS].join(" ");
  if (process._debugEnd && !/--inspect(?![-_]p)/.test(options)) process._debugEnd();
}

/** Touching fresh memory costs more than reading into it, so all the files pass through these. */
const [LARGE, SMALL] = [Buffer.allocUnsafeSlow(4 << 20), Buffer.allocUnsafeSlow(64 << 10)];

/** The result lasts until the next read into that buffer. */
function readInto(buffer, fd, position, length) {
  const wanted = Math.min(length, buffer.length);
  let at = 0;
  for (let count = 1; count > 0 && at < wanted; at += count)
    count = fs.readSync(fd, buffer, at, wanted - at, position + at);
  return buffer.subarray(0, at);
}

function withFile(path, use) {
  const fd = fs.openSync(path, "r");
  try {
    return use(fd, fs.fstatSync(fd).size);
  } finally {
    fs.closeSync(fd);
  }
}

/**
 * V8 does not check its cache, and crashes on a damaged one. So the file holds everything twice: comparing the
 * halves is quicker than loading a module for a checksum.
 */
function readCache(path) {
  try {
    return withFile(path, (fd, size) => {
      const half = readInto(LARGE, fd, 0, size >> 1);
      for (let at = 0; at < size / 2; at += SMALL.length) {
        const again = readInto(SMALL, fd, half.length + at, SMALL.length);
        if (!again.equals(half.subarray(at, at + SMALL.length))) throw new Error("damaged");
      }
      return { known: half.readBigUInt64LE(), cachedData: half.subarray(8) };
    });
  } catch {
    // A missing cache is made anew, like a damaged one.
    return { known: 0n };
  }
}

function contentsOfCache(script) {
  const header = Buffer.alloc(8);
  header.writeBigUInt64LE(BigInt(breadth()));
  return [header, script.createCachedData()];
}

function writeCache(path, contents) {
  const draft = `${path}.${process.pid}`;
  let fd;
  try {
    fd = fs.openSync(draft, "wx", 0o644);
    fs.writeFileSync(fd, Buffer.concat([...contents, ...contents]));
    fs.fsyncSync(fd);
    fs.renameSync(draft, path);
  } catch {
    // A read-only or full disk only costs time. The draft may be another thread's.
    if (fd !== undefined && fs.existsSync(draft)) fs.unlinkSync(draft);
  }
}

/**
 * Compiles a bundle with V8's cache of it, which Node 20 does not keep by itself, and returns a function that runs it.
 * The cache lies beside the bundle and not in a shared temporary folder, so whoever could tamper with it could as well
 * change the code.
 */
function compile(name, use = "all") {
  const bundle = `${__dirname}/../dist/cli/${name}.cjs`;
  const stats = fs.statSync(bundle, { throwIfNoEntry: false });
  if (!stats) {
    console.error(
      `${process.argv[1].split("/").pop()}: it has not been built; run "npm install" in its folder`,
    );
    process.exit(1);
  }
  const build = isPackaged ? "" : `${process.version}-${process.arch}-${stats.size}-${stats.mtimeMs}-`;
  const path = `${bundle}.${build}${use}.cache`;
  // The build makes sure that it fits, and is ASCII. Latin-1 is quicker to read than UTF-8.
  const source = withFile(bundle, (fd, size) => readInto(LARGE, fd, 0, size).toString("latin1"));
  const { known, cachedData } = readCache(path);
  const script = new Script(source, { filename: bundle, cachedData });
  const isWanted = () => breadth() > known || script.cachedDataRejected;
  if (isPackaged ? fs.existsSync(`${__dirname}/../dist/cli/warming`) : stats.uid === process.getuid()) {
    // In a long run V8 drops the code that ran only at the start, which is the code that the cache is for.
    let contents;
    const take = () => {
      if (contents === undefined) contents = isWanted() && contentsOfCache(script);
      return contents;
    };
    // Under an emulator, a second is not enough to start.
    if (!isPackaged) setTimeout(take, START_MS).unref();
    process.on("exit", () => take() && writeCache(path, contents));
  }
  return (load) => {
    const loaded = { exports: {} };
    script.runInThisContext()(load, loaded, bundle);
    return loaded.exports;
  };
}

let ssh2;

/** Its native binding may not have been built, and must then not be sought in other people's folders. */
function requireForSsh2(id) {
  if (!id.startsWith("ssh2/")) return require(id);
  if (isPackaged) return require(`../node_modules/${id}`);
  return require(require.resolve("ssh2/package.json").replace(/package\.json$/, id.slice("ssh2/".length)));
}

/** ssh2 is read when it is first needed, which is while a server gets ready for the first connection. */
function requireForPrograms(id) {
  if (!id.startsWith("ssh2/")) return require(id);
  ssh2 = ssh2 || compile("ssh2")(requireForSsh2);
  return ssh2[id]();
}

module.exports = (name) => {
  // The client of a broker or a keeper needs a fraction of the code, and reading a cache takes time in proportion to its size.
  const persists = process.argv.some((word) => word.startsWith("--persist"));
  const client = persists ? "persist" : process.env.FLUX_URI ? "client" : "all";
  const use = name === "flux-exec" || name === "flux-copy" ? client : "all";
  const run = compile(name, use);
  // Last, because Node opens the debugger some time after the signal.
  closeDebugger();
  run(requireForPrograms);
};
