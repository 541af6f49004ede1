import { describe, expect, test } from "vitest";
import {
  broker,
  file,
  folderOf,
  lines,
  measure,
  peakMemory,
  requires,
  SSH,
  scratch,
} from "../support/harness.ts";

requires("sshd");
const hosts = `${SSH.join(" ")} -t 60 -w 'node[0-7]'`;

// The reader takes nothing until every rank has filled what buffers there are and has been blocked for a while.
function stalled(options) {
  const folder = scratch();
  const writer = `yes & p=$!; a=; while b=$(grep wchar /proc/$p/io); [ "$a" != "$b" ]; do a=$b; sleep 2; done; touch ${folder}/$FLUX_EXEC_RANK; wait`;
  return `measured ${options} -nlc '${writer}' | until [ $(ls ${folder} | wc -l) = 8 ]; do sleep 0.1; done`;
}

describe("memory stays under 150 MB", () => {
  test("for 1 GiB of stdin to 8 hosts", { tags: "large", timeout: 900_000 }, async () => {
    const { code, stdout, megabytes } = await measure(`head -c 1G /dev/zero | measured ${hosts} wc -c`);
    expect([code, stdout]).toEqual([0, "1073741824\n".repeat(8)]);
    expect(megabytes).toBeLessThan(150);
  });

  test("for 200 MB that late and slow ranks get as well", { tags: "large" }, async () => {
    const data = file("");
    const { stdout, megabytes } = await measure(
      `head -c 200000000 /dev/urandom > ${data}; sha256sum < ${data}; measured ${hosts} -r0-2 -f2 -c 'sleep 2; sha256sum' < ${data}; rm ${data}`,
    );
    expect([lines(stdout).length, new Set(lines(stdout)).size]).toEqual([4, 1]);
    expect(megabytes).toBeLessThan(150);
  });

  test("for endless output into a stalled reader", async () => {
    const { code, megabytes } = await measure(stalled(hosts));
    expect(code).toBe(141);
    expect(megabytes).toBeLessThan(150);
  });

  test("in a broker whose client has stalled", { tags: "large" }, async () => {
    const { uri, child } = await broker([...SSH, "-w", "node[0-7]"]);
    const { code, megabytes } = await measure(stalled(`--uri=${uri}`));
    expect(code).toBe(141);
    expect(Math.max(megabytes, peakMemory(child.pid))).toBeLessThan(150);
  });
});

test("gathering the same 1 MB from 1,000 hosts stays under 250 MB", {
  tags: "large",
  timeout: 900_000,
}, async () => {
  const { code, stdout, megabytes } = await measure(
    `measured ${SSH.join(" ")} -o ConnectTimeout=10 -w 'node[1-1000]' -nb seq 160000 | sed -n '2p;$p'`,
  );
  expect([code, stdout]).toEqual([0, "node[1-1000] (1000)\n160000\n"]);
  expect(megabytes).toBeLessThan(250);
});

test("large distinct outputs spill", { tags: "large" }, async () => {
  const { stdout, megabytes } = await measure(
    "measured --test-size=3 -nb head -c 100000000 /dev/urandom | wc -c",
  );
  expect(Number(stdout) - 3e8).toBeGreaterThan(0);
  expect(Number(stdout) - 3e8).toBeLessThan(1000);
  expect(megabytes).toBeLessThan(200);
});

test("a file of over 4 GiB is copied whole, in under 200 MB", {
  tags: "large",
  timeout: 900_000,
}, async () => {
  const folder = scratch();
  const { stdout, megabytes } = await measure(
    `cd ${folder}; truncate -s 4100M a; echo end >> a; measured ${SSH.join(" ")} -q -w node0 a $PWD/b && stat -c %s b && tail -c 4 b; rm a b`,
    "flux-copy",
  );
  expect(stdout).toBe(`${4100 * 2 ** 20 + 4}\nend\n`);
  expect(megabytes).toBeLessThan(200);
});

test("a fetch of 5,000 files from each of 40 hosts stays under 250 MB", {
  tags: "large",
  timeout: 900_000,
}, async () => {
  const [source, back] = [
    folderOf(Object.fromEntries(Array.from({ length: 5000 }, (_, at) => [`${at % 50}/file${at}`, "x"]))),
    scratch(),
  ];
  const { stdout, megabytes } = await measure(
    `measured ${SSH.join(" ")} -q -w 'node[1-40]' --fetch ${source} ${back} && find ${back} -type f | wc -l; rm -r ${back}`,
    "flux-copy",
  );
  expect(stdout).toBe("200000\n");
  expect(megabytes).toBeLessThan(250);
});
