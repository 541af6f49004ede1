// conda-forge's Node: a small program, and shared libraries that it finds in the lib beside its bin.
import { execFileSync, spawnSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { basename, join } from "node:path";
import { licenceOf } from "../files.js";

/** OpenSSL reads its settings, which can load code, from under this path. So it must be one that only root can make. */
const BUILT_IN_PREFIX = "/usr/lib/flux-exec";

/** Installs that major version in `folder`, and gives the libraries that must go with it and their licences. */
export function installCondaNode(major, folder) {
  const { error, status } = spawnSync(
    "micromamba",
    [
      ...["create", "--yes", "--quiet", "--override-channels", "--channel=conda-forge"],
      ...[`--prefix=${folder}`, `--relocate-prefix=${BUILT_IN_PREFIX}`, `nodejs=${major}`],
    ],
    // Take only what runs on this glibc, whatever this machine has.
    { stdio: ["ignore", 2, 2], env: { ...process.env, CONDA_OVERRIDE_GLIBC: "2.28" } },
  );
  if (error) throw new Error("Node comes from conda-forge: install micromamba, or give --node=FOLDER");
  if (status !== 0) throw new Error(`micromamba could not install Node ${major} from conda-forge`);

  const loaded = execFileSync("ldd", [join(folder, "bin/node")], { encoding: "utf8", env: {} });
  const libraries = [...loaded.matchAll(/=> (.*) \(0x/g)]
    .filter(([, path]) => path.startsWith(`${folder}/`))
    .map(([, path]) => `lib/${basename(path)}`);
  const notices = readdirSync(join(folder, "conda-meta"))
    .filter((name) => name.endsWith(".json"))
    .map((name) => JSON.parse(readFileSync(join(folder, "conda-meta", name), "utf8")))
    .filter(({ files }) => libraries.some((path) => files.includes(path)))
    .map((record) => noticeOf(record, folder));
  return { folder, libraries, notices: [...notices, licenceOfGcc()] };
}

function noticeOf({ name, version, build, license, files, extracted_package_dir: unpacked }, folder) {
  const heading = `${name} ${version} (${license}), conda-forge's build ${build}`;
  const licences = join(unpacked, "info/licenses");
  if (existsSync(licences)) return licenceOf(heading, licences);
  const texts = files
    .filter((path) => path.startsWith("share/licenses/"))
    .map((path) => readFileSync(join(folder, path), "utf8"));
  // SQLite is in the public domain.
  if (texts.length === 0 && license !== "blessing") throw new Error(`${name} comes without its licence`);
  return [`== ${heading} ==\n`, ...texts].join("\n");
}

/** GCC's libraries come with the exception to their licence, but not with the licence. */
function licenceOfGcc() {
  return [
    "== The licence of libgcc and libstdcxx ==\n",
    "They are conda-forge's builds of GCC, whose source is at https://gcc.gnu.org/releases.html.\n",
    readFileSync("/usr/share/common-licenses/GPL-3", "utf8"),
  ].join("\n");
}
