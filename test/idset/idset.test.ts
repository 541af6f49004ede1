import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { IdAllocator, IdSet } from "../../src/index.ts";

const failure = (code, text = "") =>
  expect.objectContaining({ code, message: expect.stringContaining(text) });
const sorted = (ids) => [...new Set(ids)].sort((a, b) => a - b);
const id = fc.nat(60);
const ids = fc.array(id, { maxLength: 50 });

describe("text", () => {
  test.each([
    ["1,2,5,4", "1-2,4-5"],
    ["1-4,7,9-10", "1-4,7,9-10"],
    ["42", "42"],
    ["[99-101]", "99-101"],
    ["", ""],
    ["[]", ""],
    ["0-9,2-3,9,10", "0-10"],
    ["4294967294", "4294967294"],
  ])("%j decodes as %j", (text, canonical) => expect(String(IdSet.decode(text))).toBe(canonical));

  test.each(["01", "3-0", "0-", "-5", "[0", "0]", "4.2", "1e3", "1-2-3", " 1", "0x1", "4294967295", "1-02"])(
    "%j is refused, and quoted",
    (text) => {
      expect(() => IdSet.decode(text)).toThrow(failure("EINVAL", `"${text}"`));
    },
  );

  test("an error quotes the fragment", () => {
    expect(() => IdSet.decode("0-3,07,9")).toThrow('"07" has a leading zero');
    for (const text of ["1,", ",1", "1,,2", "[[1]]"])
      expect(() => IdSet.decode(text)).toThrow(failure("EINVAL"));
  });

  test("strict mode wants ascending order", () => {
    for (const text of ["1,2,5,4", "1,1", "0-3,3-5"])
      expect(() => IdSet.decode(text, { strict: true })).toThrow("ascending");
    expect(IdSet.decode("1,2,3-5", { strict: true }).size).toBe(5);
  });

  test("a length limits what is read", () => {
    expect([...IdSet.decode("1-3,junk", { length: 3 })]).toEqual([1, 2, 3]);
    expect(() => IdSet.decode("1", { length: 2 })).toThrow(failure("EINVAL"));
  });

  test("encoding options", () => {
    const set = IdSet.decode("1,2,5,4");
    expect([
      set.encode(),
      set.encode({ brackets: true }),
      set.encode({ range: true, brackets: true }),
    ]).toEqual(["1,2,4,5", "[1,2,4,5]", "[1-2,4-5]"]);
    expect(["7", ""].map((text) => IdSet.decode(text).encode({ brackets: true }))).toEqual(["7", ""]);
  });

  test("any set survives any encoding", () => {
    fc.assert(
      fc.property(
        fc.array(fc.oneof(id, fc.integer({ min: 0, max: 2 ** 32 - 2 }))),
        fc.boolean(),
        fc.boolean(),
        (list, range, brackets) => {
          expect([...IdSet.decode(IdSet.from(list).encode({ range, brackets }), { strict: true })]).toEqual(
            sorted(list),
          );
        },
      ),
    );
  });

  test("ranges may overlap in any order", () => {
    fc.assert(
      fc.property(fc.array(fc.tuple(id, fc.nat(9))), (ranges) => {
        const expected = ranges.flatMap(([first, more]) =>
          Array.from({ length: more + 1 }, (_, at) => first + at),
        );
        expect([
          ...IdSet.decode(ranges.map(([first, more]) => `${first}-${first + more}`).join(",")),
        ]).toEqual(sorted(expected));
      }),
    );
  });
});

describe("sets", () => {
  test("follow a model through any changes", () => {
    fc.assert(
      fc.property(
        fc.array(fc.tuple(fc.boolean(), id, fc.nat(6)), { maxLength: 80, size: "max" }),
        id,
        (steps, probe) => {
          const set = new IdSet();
          const model = new Set();
          for (const [adding, first, more] of steps) {
            set[adding ? "addRange" : "deleteRange"](first, first + more);
            for (let at = first; at <= first + more; at++) model[adding ? "add" : "delete"](at);
          }
          const all = sorted(model);
          expect([[...set], set.size, set.isEmpty(), set.has(probe)]).toEqual([
            all,
            all.length,
            all.length === 0,
            model.has(probe),
          ]);
          expect([set.first(), set.last(), set.next(probe), set.previous(probe)]).toEqual([
            all[0],
            all.at(-1),
            all.find((n) => n > probe),
            all.findLast((n) => n < probe),
          ]);
          expect(set.equals(IdSet.from(all))).toBe(true);
          expect([[...set.drain()], set.size]).toEqual([all, 0]);
        },
      ),
    );
  });

  test.each([
    ["union", (a, b) => a || b],
    ["intersection", (a, b) => a && b],
    ["difference", (a, b) => a && !b],
    ["symmetricDifference", (a, b) => a !== b],
  ])("%s, new and in place, and with itself", (name, keeps) => {
    fc.assert(
      fc.property(ids, ids, (left, right) => {
        const [a, b] = [IdSet.from(left), IdSet.from(right)];
        const expected = sorted([...left, ...right]).filter((n) =>
          keeps(left.includes(n), right.includes(n)),
        );
        expect([[...a[name](b)], [...a], [...b]]).toEqual([expected, sorted(left), sorted(right)]);
        expect([...a[`${name}InPlace`](b)]).toEqual(expected);
        expect([...b[`${name}InPlace`](b)]).toEqual(keeps(true, true) ? sorted(right) : []);
      }),
    );
  });

  test("cost follows ranges", () => {
    const set = IdSet.decode("0-2147483647");
    set.delete(5);
    expect([set.size, set.last(), String(set.copy())]).toEqual([
      2 ** 31 - 1,
      2 ** 31 - 1,
      "0-4,6-2147483647",
    ]);
    expect(() => set.encode()).toThrow(failure("EOVERFLOW"));
  });

  test("a fixed universe refuses ids beyond it, and stays as it was", () => {
    const set = new IdSet({ size: 4 }).add(1);
    for (const change of [
      () => set.add(4),
      () => set.addRange(2, 4),
      () => set.unionInPlace(IdSet.decode("0,9")),
      () => set.copy().add(4),
    ]) {
      expect(change).toThrow(failure("EINVAL"));
    }
    expect([String(set), String(set.fill()), String(set.clear())]).toEqual(["1", "0-3", ""]);
    expect(String(new IdSet({ size: 2, autogrow: true, full: true }).add(9))).toBe("0-1,9");
  });

  test.each([-1, 1.5, Number.NaN, 2 ** 32, "3"])("%j is not an id", (bad) => {
    expect(() => new IdSet().add(bad)).toThrow(failure("EINVAL"));
    expect(IdSet.decode("0-9").has(bad)).toBe(false);
  });

  test("a copy is independent, and a drain left early keeps the rest", () => {
    const set = IdSet.decode("1-3");
    const copy = set.copy();
    for (const taken of set.drain()) if (taken === 2) break;
    expect([String(set), String(copy), set.equals(copy)]).toEqual(["3", "1-3", false]);
  });
});

describe("allocator", () => {
  const take = (allocator, count) => Array.from({ length: count }, () => allocator.alloc());

  test("hands out the lowest free id, until there is none", () => {
    const allocator = new IdAllocator({ size: 3 });
    expect(take(allocator, 3)).toEqual([0, 1, 2]);
    expect(() => allocator.alloc()).toThrow(failure("ENOSPC"));
    for (const freed of [2, 0, 0, 99]) allocator.free(freed);
    expect(take(allocator, 2)).toEqual([0, 2]);
  });

  test("round robin goes on, and wraps", () => {
    const allocator = new IdAllocator({ size: 3, roundRobin: true });
    allocator.free(allocator.alloc());
    expect(take(allocator, 3)).toEqual([1, 2, 0]);
  });

  test("grows", () =>
    expect(take(new IdAllocator({ size: 1, autogrow: true }), 6)).toEqual([0, 1, 2, 3, 4, 5]));

  test("freeCheck", () => {
    const allocator = new IdAllocator({ size: 2 });
    allocator.freeCheck(allocator.alloc());
    expect(() => allocator.freeCheck(0)).toThrow(failure("EEXIST"));
    expect(() => allocator.freeCheck(2)).toThrow(failure("EINVAL"));
  });
});

test("what is not a set, or not an option, is refused", () => {
  const set = IdSet.decode("1-3");
  const operations = ["union", "intersection", "difference", "symmetricDifference"];
  for (const name of ["equals", ...operations, ...operations.map((one) => `${one}InPlace`)])
    for (const other of ["1", [1], undefined])
      expect(() => set[name](other)).toThrow(failure("EINVAL", "IdSet"));
  expect(() => set.encode({ ranges: true })).toThrow(failure("EINVAL", "ranges"));
  expect(() => IdSet.decode("1", { Strict: true })).toThrow(failure("EINVAL", "Strict"));
  expect(() => new IdSet({ autoGrow: true })).toThrow(failure("EINVAL", "autoGrow"));
  expect(() => new IdAllocator({ roundrobin: true })).toThrow(failure("EINVAL", "roundrobin"));
  expect(["1", "2"].map(IdSet.decode).join()).toBe("1,2");
});

test("an allocator gives a copy of the ids that it has left", () => {
  const allocator = new IdAllocator({ size: 4 });
  const [first] = [allocator.alloc(), allocator.alloc()];
  allocator.free(first);
  allocator.available().clear();
  expect(String(allocator.available())).toBe("0,2-3");
});
