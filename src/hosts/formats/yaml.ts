import { invalid } from "../../base/errors.js";

/** YAML forbids tabs for indenting. Where a file has no other indents, what they mean is plain all the same. */
export function untab(text: string): string {
  return /^ +[^\s#]/m.test(text) ? text : text.replaceAll("\t", " ");
}

/** Mappings become Maps, which keep their order, and every scalar stays text, so that `010` is not 8. */
export async function parseYaml(text: string, path: string): Promise<unknown> {
  const { parseDocument } = await import("yaml");
  const document = parseDocument(untab(text), { schema: "failsafe", merge: true, uniqueKeys: false });
  const [error] = document.errors;
  if (error) {
    const why = error.message.replace(/ at line \d+.*/s, "");
    const cure = /reserved character @/.test(why) ? "; put the value in quotes" : "";
    throw invalid(`${path}:${error.linePos?.[0].line ?? 1}: ${why}${cure}`);
  }
  try {
    return document.toJS({ mapAsMap: true });
  } catch (failure) {
    throw invalid(`${path}: ${(failure as Error).message}`);
  }
}

/** Whether some key has an indented key below it. */
export function hasNestedKeys(text: string): boolean {
  return /^([ \t]*)[^\s#:][^\n:]*:[ \t]*(#.*)?\n([ \t]*(#.*)?\n)*\1[ \t]+[^\s#][^\n]*:(\s|$)/m.test(text);
}
