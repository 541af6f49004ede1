import { invalid } from "../base/errors.js";
import { quoted } from "../base/text.js";

/** A path on a host, in a form that no tool takes for an option. A relative one starts from the login directory. */
export function hostPath(path: string): string {
  if (/^~[^/]/.test(path))
    throw invalid(
      `${quoted(path)}: another user's home must be written in full; for a name with that sign, put ./ first`,
    );
  const plain = path.replace(/^~(?=\/|$)/, ".").replace(/(?<=[^/])\/+$/, "");
  return /^(\/|\.$|\.\/)/.test(plain) ? plain : `./${plain}`;
}

export function joinPath(folder: string, name: string): string {
  return folder.endsWith("/") ? folder + name : `${folder}/${name}`;
}

/** For a message, on one line. */
export function shownPath(path: string): string {
  const plain = path.replace(/^\.\/(?=.)/, "");
  return /^[!-~]+$/.test(plain) ? plain : quoted(plain);
}
