import { once } from "node:events";
import { connect, createServer } from "node:net";
import { onTestFinished } from "vitest";

/**
 * A TCP proxy. `plan(n)` may give the nth connection a fault: `{ kind, after }`, where kind is cut, reset or
 * stall, and `after` counts the server's bytes. `strike(kind)` hits every open connection now.
 */
export async function proxy(port, plan = () => undefined) {
  const links = [];
  const server = createServer((client) => {
    const upstream = connect(typeof port === "function" ? port(links.length) : port, "127.0.0.1");
    const fault = plan(links.length);
    const link = { bytes: 0, struck: false, sockets: [client, upstream] };
    link.strike = (kind) => {
      if (link.struck || client.destroyed) return;
      link.struck = true;
      if (kind === "stall") return;
      upstream.destroy();
      if (kind === "reset") client.resetAndDestroy();
      else client.end();
    };
    links.push(link);
    for (const [from, to] of [link.sockets, [upstream, client]]) {
      from.setNoDelay().on("error", () => {});
      from.on("close", () => link.struck || to.end());
    }
    client.on("data", (chunk) => link.struck || upstream.write(chunk));
    upstream.on("data", (chunk) => {
      if (link.struck) return;
      const room = (fault?.after ?? Infinity) - link.bytes;
      client.write(chunk.subarray(0, room));
      link.bytes += chunk.length;
      if (chunk.length >= room) link.strike(fault.kind);
    });
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  const dropAll = () => {
    for (const socket of links.flatMap((link) => link.sockets)) socket.destroy();
  };
  onTestFinished(() => {
    server.close();
    dropAll();
  });
  return {
    port: server.address().port,
    links,
    dropAll,
    strike: (kind) => links.map((link) => link.strike(kind)),
  };
}
