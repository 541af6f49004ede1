// pssh's `[USER@]HOST[:PORT] [USER]`.
import { checkUser, parseHost } from "../host.js";
import { badLine, type Format } from "./format.js";
import { fitRows, readRows } from "./rows.js";

function isRow([host = "", user, ...more]: string[]): boolean {
  if (more.length > 0 || !/^(\S+@)?([\w.+-]+|\[[\da-f:.]*:[\da-f:.]*\])(:\d+)?$/i.test(host)) return false;
  return user === undefined || (/^[A-Za-z_][\w.@\\-]*$/.test(user) && !host.includes("@"));
}

export const pssh: Format = {
  fits: (file) => fitRows(file, isRow, ([host = "", user]) => user !== undefined && /:\d+$/.test(host)),

  read: (file) =>
    readRows(file, (words, roster, line) => {
      if (!isRow(words)) throw badLine(line, "is not [USER@]HOST[:PORT], or HOST[:PORT] USER");
      const [text = "", user] = words;
      const host = parseHost(text);
      roster.add(user === undefined ? host : { ...host, user: checkUser(user) });
    }),
};
