import fc from "fast-check";
import { expect, test } from "vitest";
import { formatHost, parseHost } from "../../src/hosts/host.ts";
import { Inventory } from "../../src/hosts/inventory.ts";
import { Hostlist } from "../../src/index.ts";

test.each([
  ["", ""],
  ["[1-3,5]", "1 2 3 5"],
  ["n[0-1]-ib", "n0-ib n1-ib"],
  ["n[2,1,2]", "n2 n1 n2"],
  ["n[08-10]", "n08 n09 n10"],
  ["n[005,4,11-12]", "n005 n004 n011 n012"],
  ["c1,c02", "c1 c02"],
  ["r[0-1]n[0-1]", "r0n0 r0n1 r1n0 r1n1"],
  ["me@[::1]:[22-23],::1", "me@[::1]:22 me@[::1]:23 ::1"],
])("%j is %j", (text, names) => expect([...Hostlist.decode(text)].join(" ")).toBe(names));

test.each(["n[", "n]", "n[]", "n[3-1]", "n[a]", "n[1-]", "n[[1]]", "a b", "n\u00a0", "n[1,]"])(
  "%j is refused",
  (text) => {
    expect(() => Hostlist.decode(text)).toThrow(expect.objectContaining({ code: "EINVAL" }));
  },
);

test.each(["n[0-1000000]", "a[0-999]b[0-999]c[0-999]", "n[0-999999999999]"])(
  "%j is over the limit",
  (text) => {
    expect(() => Hostlist.decode(text)).toThrow("1,000,000");
  },
);

test.each([
  "node[0-3,7]",
  "n[001-100]-ib",
  "c1,c02",
  "a,b",
  "n[1,1]",
  "n[9-10]",
  "n[0-4]-eth2",
  "r0n[0-1],r1n[0-1]",
  "10.0.0.[1-9]",
])("%j folds back to itself", (text) => expect(Hostlist.decode(text).encode()).toBe(text));

test("folding never changes a name or the order", () => {
  const name = fc.string({ unit: fc.constantFrom(..."n-0019"), minLength: 1, maxLength: 4 });
  fc.assert(
    fc.property(fc.array(name, { maxLength: 30 }), (names) => {
      expect([...Hostlist.decode(Hostlist.from(names).encode())]).toEqual(names);
    }),
    { numRuns: 3000 },
  );
});

test("looks up both ways", () => {
  const hosts = Hostlist.decode("a,n[1-2],a");
  expect([
    hosts.size,
    hosts.hostOf(2),
    hosts.hostOf(4),
    hosts.rankOf("a"),
    hosts.rankOf("b"),
    String(hosts.ranksOf("a")),
  ]).toEqual([4, "n2", undefined, 0, undefined, "0,3"]);
  expect(() => Hostlist.from(["a,b"])).toThrow("not one host name");
});

test.each([
  ["me@n1:2222", { name: "n1", user: "me", port: 2222 }],
  ["::1", { name: "::1" }],
  ["me@[::1]:22", { name: "::1", user: "me", port: 22 }],
  ["me@corp.example@n1", { name: "n1", user: "me@corp.example" }],
])("%j is one host", (text, host) => {
  expect(parseHost(text)).toEqual(host);
  expect(formatHost(host)).toBe(text);
});

test.each([
  "-oProxyCommand=x",
  "a;b",
  "../x",
  "a$(b)",
  "-l@n1",
  "a'b@n1",
  "n1:0",
  "n1:x",
  "n1:",
  "@gpu",
  "0",
  "0-3",
  "10.0.0.010",
  "me@",
])("%j is not a host", (text) =>
  expect(() => parseHost(text)).toThrow(expect.objectContaining({ code: "EINVAL" })),
);

test("labels tell ranks apart", () => {
  expect(Inventory.ofHostlist("a:1,a:2,b:3,n.x,n.y,u@c,c").labels).toEqual([
    "a:1",
    "a:2",
    "b",
    "n.x",
    "n.y",
    "u@c",
    "c",
  ]);
});
