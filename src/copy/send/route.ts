// Following a path on a host as its kernel would, from facts alone.
import { dirname } from "node:path/posix";
import { type Fact, MISSING } from "../agent/protocol.js";
import { joinPath } from "../paths.js";

const MOST_LINKS = 40;

export const LOOP: Fact = { ...MISSING, kind: "error", text: "Too many levels of symbolic links" };

/** A path that has no link in it, except perhaps at its end, and what is there. */
export interface Place {
  readonly path: string;
  readonly fact: Fact;
}

export interface Route {
  /** The links on the way, each with what it leads to. */
  readonly links: { readonly link: Place; end: Place }[];
  readonly end: Place;
}

export type Look = (path: string) => Fact;

/** Where `path` leads from the directory `from`. */
export function follow(from: Place, path: string, look: Look): Route {
  const links: Route["links"] = [];
  const walk = (start: Place, text: string): Place => {
    let here = text.startsWith("/") ? { path: "/", fact: look("/") } : start;
    for (const name of text.split("/")) {
      if (here.fact.kind !== "directory")
        return { path: joinPath(here.path, name), fact: here.fact.kind === "error" ? here.fact : MISSING };
      const next = placeIn(here, name, look);
      if (next.fact.kind !== "link") here = next;
      else if (links.length === MOST_LINKS) return { path: next.path, fact: LOOP };
      else {
        const hop = { link: next, end: next };
        links.push(hop);
        here = hop.end = walk(here, next.fact.text);
      }
    }
    return here;
  };
  return { links, end: walk(from, path) };
}

export function placeIn(folder: Place, name: string, look: Look): Place {
  if (name === "" || name === ".") return folder;
  const path = name === ".." ? dirname(folder.path) : joinPath(folder.path, name);
  const fact = look(path);
  // Only the kernel can follow these, as into a container.
  const isMagic = fact.kind === "link" && /^\/proc\/\d+\/(root|cwd)$/.test(path);
  return { path, fact: isMagic ? look(`${path}/.`) : fact };
}
