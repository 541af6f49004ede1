// npm run picture draws docs/picture.svg from a real run. It needs root.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { installAndBuild, installDebianPackages, root, sandboxed } from "./setup.js";

const COLOURS = { 2: "#8b949e", 31: "#ff7b72", 32: "#7ee787", 33: "#e3b341", 36: "#79c0ff" };
const [WIDTH, LINE, MARGIN] = [640, 19, 14];

installAndBuild();
installDebianPackages(["openssh-server", "openssh-client", "iproute2", "tmux", "python3"]);
const capture = join(root, "node_modules/.cache/screen");
if (sandboxed(["sh", "scripts/picture.sh", capture]) !== 0) process.exit(1);

let colour;
/** A line's parts are text, and then by turns the numbers of an escape and more text. */
function draw(line, row) {
  const spans = line.split(new RegExp(`${"\x1b"}\\[([\\d;]*)m`)).map((part, at) => {
    if (at % 2 === 1) colour = COLOURS[part.split(";").at(-1)];
    const text = at % 2 === 1 ? "" : part.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
    return text && colour ? `<tspan fill="${colour}">${text}</tspan>` : text;
  });
  return `<text x="${MARGIN}" y="${MARGIN + (row + 0.8) * LINE}" xml:space="preserve">${spans.join("")}</text>`;
}

const lines = readFileSync(capture, "utf8").trimEnd().split("\n").slice(0, -1);
const svg = [
  `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${lines.length * LINE + 2 * MARGIN}" font-family="monospace" font-size="14" fill="#e6edf3">`,
  "<title>flux-exec finds the one host of 64 whose file differs, and flux-copy mends it</title>",
  '<rect width="100%" height="100%" rx="6" fill="#0d1117"/>',
  ...lines.map(draw),
  "</svg>\n",
];
writeFileSync(join(root, "docs/picture.svg"), svg.join("\n"));
