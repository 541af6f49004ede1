import fc from "fast-check";
import { expect, test } from "vitest";
import { expandHostlist } from "../../src/hosts/expand.ts";
import { formatHost, parseHost } from "../../src/hosts/host.ts";
import { Evaluation } from "../../src/hosts/language/evaluate.ts";
import { foldSorted, sortNames } from "../../src/hosts/sorted.ts";

const listed = (text) => text.split(" ").map(parseHost);
const GROUPS = {
  a: "n[3,1,2,1]",
  b: "n[2-4]",
  both: "@a&@b",
  r1: "p1",
  r2: "p2",
  x: "@y",
  y: "n1,@x",
  big1: "a[1-600000]",
  big2: "b[1-600000]",
  web: listed("deploy@w1.example.com deploy@w2.example.com:2222"),
  twins: listed("w1.a.example w1.b.example"),
  down: listed("W1"),
};

const scope = {
  dialect: "typed",
  known: async () => ({ label: "all", origin: "the site", members: listed("n1 n2 n10 gpu1 gpu2") }),
  group: async (name) => {
    const members = GROUPS[name] ?? `@${name}x`;
    return {
      label: `@${name}`,
      origin: name,
      members: Array.isArray(members) ? members : { text: members, scope },
    };
  },
};

async function evaluate(expressions, warn = expect.unreachable) {
  const { hosts } = await new Evaluation(warn).run([expressions].flat(), scope);
  return hosts.map(formatHost).join(" ");
}

test.each([
  ["n2,n1,n2", "n2 n1 n2"],
  ["n[1-3],n5&n[3-5]", "n3 n5"],
  ["n[3,1,2,1]!n2,n2", "n3 n1 n1 n2"],
  ["n[3,1,2]&n[1-3]&n[3,1,9]", "n3 n1"],
  ["n[3,1]^n[1,7,7]", "n3 n7"],
  ["n1!nosuch", "n1"],
  ["n[0-30/10],m[01-05/2]", "n0 n10 n20 n30 m01 m03 m05"],
  ["@a", "n3 n1 n2"],
  ["@a,@b,n1,n9,n9", "n3 n1 n2 n4 n9 n9"],
  ["n2,n2,@a", "n2 n3 n1"],
  ["@both,@r[1-2]", "n3 n2 p1 p2"],
  ["n?,gpu*,n1*", "n1 n2 gpu1 gpu2 n10"],
  ["admin@gpu[1-2]*:22", "admin@gpu1:22 admin@gpu2:22"],
  ["m[1-3]!*2", "m1 m3"],
  ["m1!gpu*", "m1"],
  ["w2.example.com,@web", "deploy@w2.example.com:2222 deploy@w1.example.com"],
  ["n2:2201,@b,n3:2201", "n2:2201 n2 n3 n4 n3:2201"],
  ["@web!w2.example.com", "deploy@w1.example.com"],
  ["@web!@down", "deploy@w2.example.com:2222"],
  ["x:1,x:2,a@y,b@y!x:1!b@y", "x:2 a@y"],
  [["n1", "n[1-3]!n1"], "n1 n2 n3"],
])("%j is %s", async (expression, hosts) => expect(await evaluate(expression)).toBe(hosts));

test.each([
  ["n1!", /nothing follows "!"/],
  ["!n1", /nothing comes before "!"/],
  ["n1,&n2", /nothing comes before "&"/],
  ["@a&&@b", /write it once/],
  ["n1,@", /no name follows/],
  ["n[1-3/0]", /step of 0/],
  ["m*", /"m\*" matches none of the hosts of the site/],
  ["n1!m*", /"m\*" matches none/],
  ["@x", /loop: @x has @y has @x/],
  ["@endless", /without end/],
  ["@r[1-99999]", /10,000/],
  ["@twins!@down", /W1 could be w1.a.example or w1.b.example/],
  ["@big1,@big2", /1,000,000/],
  ["n[1-600000],n[1-600000]", /1,000,000/],
  ["n1&n[1-600000]&n[600001-1200000]", /1,000,000/],
  [`n1${"!n[1-900000]".repeat(40)}`, /1,000,000/],
])("%s is refused", (expression, message) => expect(evaluate(expression)).rejects.toThrow(message));

test.each([
  ["@web!w1", /!w1 does not take out w1.example.com/],
  ["n[007-008,10]&n*", /n010.*n10/],
])("%s gets a warning", async (expression, message) => {
  const warnings = [];
  await evaluate(expression, (text) => warnings.push(text));
  expect(warnings).toEqual([expect.stringMatching(message)]);
});

test("the operators do what they do to lists, from left to right", async () => {
  const operand = fc.array(fc.nat(9), { minLength: 1, maxLength: 5 });
  const steps = fc.array(fc.tuple(fc.constantFrom(...",!&^"), operand), { maxLength: 6 });
  await fc.assert(
    fc.asyncProperty(operand, steps, async (first, rest) => {
      const model = rest.reduce((left, [operator, right]) => {
        const without = left.filter((id) => !right.includes(id));
        if (operator === ",") return left.concat(right);
        if (operator === "&") return left.filter((id) => right.includes(id));
        return operator === "!"
          ? without
          : [...without, ...new Set(right.filter((id) => !left.includes(id)))];
      }, first);
      const text = `n[${first}]${rest.map(([operator, ids]) => `${operator}n[${ids}]`).join("")}`;
      expect(await evaluate(text)).toBe(model.map((id) => `n${id}`).join(" "));
    }),
    { numRuns: 1000 },
  );
});

test.each([
  ["n10 n9 n2 n2 m", "m,n[2,9-10]"],
  ["n8 n9 n08 n09 n10 n100", "n[8-9,08-10,100]"],
  ["r2n1 r1n2 r1n1 r2n2 r3n1", "r[1-2]n[1-2],r3n1"],
  ["10.0.0.2 10.0.0.1 ::1 ::2", "10.0.0.[1-2],::1,::2"],
])("%s folds to %s", (names, folded) => expect(foldSorted(names.split(" "))).toBe(folded));

test("a sorted fold reads back as the same set, by either rule for leading zeros", () => {
  const name = fc.string({ unit: fc.constantFrom(..."n-0019"), minLength: 1, maxLength: 5 });
  fc.assert(
    fc.property(fc.array(name, { maxLength: 40 }), fc.constantFrom("rfc29", "site"), (names, dialect) => {
      const set = [...new Set(names)].sort();
      expect(expandHostlist(foldSorted(names), dialect).sort()).toEqual(set);
      expect(sortNames(names).sort()).toEqual(set);
    }),
    { numRuns: 2000 },
  );
});
