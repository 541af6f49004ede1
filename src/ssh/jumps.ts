import type { Connection } from "./connection.js";

/** The logins to jump hosts that the runs of one keeper share. Each ends with its last user: a run, or a tunnel. */
export class SharedJumps {
  readonly #users = new Map<Connection, number>();

  get connections(): Connection[] {
    return [...this.#users.keys()];
  }

  /** Returns a function that lets go. */
  hold(connection: Connection): () => void {
    if (!this.#users.has(connection)) void connection.closed.then(() => this.#users.delete(connection));
    this.#users.set(connection, (this.#users.get(connection) ?? 0) + 1);
    let held = true;
    return () => {
      const users = this.#users.get(connection);
      if (!held || users === undefined) return;
      held = false;
      if (users > 1) this.#users.set(connection, users - 1);
      else if (this.#users.delete(connection)) connection.close();
    };
  }
}
