// `npm test` runs a sample of the whole suite, which this file chooses. Any kind of behaviour has a test in it.
import { beforeEach } from "vitest";

const SUITE = process.env.FLUX_EXEC_SUITE ?? "sample";
const IS_SAMPLE = SUITE === "sample" || SUITE === "quick";

/** Of the contract, each further kind of host gets one case in this many. */
const STRIDE = 12;

/** Of a table of examples, one row in this many runs. */
const ROW_STRIDE = 4;

/** These files have many slow cases of one subject each, so every second test runs. */
const THINNED = [
  "cli/prompt",
  "cli/running",
  "cli/slips",
  "copy/in-the-way",
  "copy/options",
  "copy/rights",
  "e2e/contract-local-wrapper",
  "jobs/privilege",
  "jobs/slurm",
  "prompt/signals",
  "remote/helper",
  "rolling/rolling",
  "site/ansible",
  "site/second-names",
  "site/sources",
  "ssh/fleet",
  "ssh/login",
  "ssh/same-host",
].map((name) => `test/${name}.test.ts`);

/** How many cases a test with the tag `generated` makes. */
export function cases(whole, inSample = Math.ceil(whole / 8)) {
  return (IS_SAMPLE ? inSample : whole) * Number(process.env.TIMES ?? 1);
}

const testsOf = (suite) => suite.tasks.flatMap((task) => (task.type === "test" ? [task] : testsOf(task)));

/** The blocks of one `describe.each` take turns, so that each of their tests runs once. */
function hasTurn(test, suite) {
  const placeIn = (block) => testsOf(block).findIndex(({ name }) => name === test.name);
  if (suite.tags?.includes("variant")) return (placeIn(suite) + suite.name.length) % STRIDE === 0;
  if (!suite.each) return true;
  const blocks = (suite.suite ?? suite.file).tasks.filter(
    (other) => other.each && other.location.line === suite.location.line && placeIn(other) >= 0,
  );
  return blocks[placeIn(blocks[0]) % blocks.length] === suite;
}

function isCandidate(test) {
  for (let { suite } = test; suite; suite = suite.suite) if (!hasTurn(test, suite)) return false;
  // A test that another file defines, as the contract's are, has no location.
  const isRow = (other) => other === test || (test.location && other.location?.line === test.location.line);
  const row = (test.suite ?? test.file).tasks.filter(isRow).indexOf(test);
  return row % ROW_STRIDE === 0 && !test.tags.includes("large");
}

function isInSample(test) {
  if (!THINNED.includes(test.file.name)) return isCandidate(test);
  return testsOf(test.file).filter(isCandidate).indexOf(test) % 2 === 0;
}

export function skipOutsideSuite() {
  beforeEach(({ task, skip }) => {
    if (IS_SAMPLE && !isInSample(task)) skip("only in test:full");
    if (SUITE === "rest" && isInSample(task) && !task.tags.includes("generated")) skip("npm test has run it");
  });
}
