import { once } from "node:events";
import { connect, createServer } from "node:net";
import { onTestFinished } from "vitest";

/**
 * A TCP proxy. `plan(n)` may give the nth connection a fault: `{ kind, after, from }`. Its kind is cut, reset, stall,
 * or a function to call. `after` counts the bytes from the "server", which is the default, or from the "client".
 * `strike(kind)` hits every open connection now.
 */
export async function proxy(port, plan = () => undefined) {
  const links = [];
  const server = createServer((client) => {
    const upstream = connect(typeof port === "function" ? port(links.length) : port, "127.0.0.1");
    let fault = plan(links.length);
    const link = { bytes: { client: 0, server: 0 }, struck: false, sockets: [client, upstream] };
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
    const pass = (from, to) => (chunk) => {
      if (link.struck) return;
      const room = (fault?.from ?? "server") === from && fault ? fault.after - link.bytes[from] : Infinity;
      link.bytes[from] += chunk.length;
      to.write(chunk.subarray(0, room));
      if (chunk.length < room) return;
      const { kind } = fault;
      fault = undefined;
      link.hit = true;
      if (typeof kind !== "function") return link.strike(kind);
      kind(upstream.localPort);
      to.write(chunk.subarray(room));
    };
    client.on("data", pass("client", upstream));
    upstream.on("data", pass("server", client));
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
