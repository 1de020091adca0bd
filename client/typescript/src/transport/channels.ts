import { setImmediate as turn } from "node:timers/promises";
import type { Description, Server } from "../config/description.js";
import type { Party } from "../config/party.js";
import { closedError } from "../text.js";
import type { Line } from "./calls.js";
import type { Deadline } from "./deadline.js";
import { Fanout } from "./fanout.js";
import { Route } from "./route.js";

// Node writes a frame on a later turn of the event loop, and only once the write before it is done.
const FLUSH_TURNS = 6;

/** Lets what has been cancelled or closed reach the wire. */
async function flush(): Promise<void> {
  for (let count = 0; count < FLUSH_TURNS; count++) await turn();
}

/** A route to each server. */
export class Channels {
  readonly #party: Party;
  readonly #routes = new Map<string, Route>();
  #closed = false;

  constructor(party: Party) {
    this.#party = party;
  }

  get cluster(): Description {
    return this.#party.credentials.cluster;
  }

  /**
   * Runs `use`, which picks the nodes to `ask`. It settles only once the calls that are still out
   * are cancelled on the wire.
   */
  async fanOut<Reply, Result>(
    deadline: Deadline,
    ask: (line: Line, node: number) => Promise<Reply>,
    use: (fanout: Fanout<Reply>) => Promise<Result>,
  ): Promise<Result> {
    const { nodes } = this.cluster;
    const fanout = new Fanout(
      (node, signal) => ask({ route: this.to(nodes[node - 1]), deadline, signal }, node),
      deadline,
    );
    try {
      return await use(fanout);
    } finally {
      fanout.close();
      await flush();
    }
  }

  to(server: Server): Route {
    if (this.#closed) throw closedError();
    const key = `${server.name} ${server.address}`;
    const route = this.#routes.get(key) ?? new Route(this.#party, server);
    this.#routes.set(key, route);
    return route;
  }

  async close(): Promise<void> {
    this.#closed = true;
    for (const route of this.#routes.values()) route.close();
    await flush();
  }
}
