import { setImmediate as turn } from "node:timers/promises";
import * as grpc from "@grpc/grpc-js";
import type { Credentials } from "../config/config.js";
import type { Description, Server } from "../config/description.js";
import type { Party } from "../config/party.js";
import { InputError } from "../errors.js";
import { MAX_MESSAGE_BYTES } from "../limits.js";
import type { Line } from "./calls.js";
import type { Deadline } from "./deadline.js";
import { Fanout } from "./fanout.js";

const OPTIONS = {
  "grpc.max_receive_message_length": MAX_MESSAGE_BYTES,
  "grpc.keepalive_time_ms": 60_000,
  "grpc.keepalive_timeout_ms": 20_000,
  // Otherwise a new channel inherits the failed connection and back-off of the last.
  "grpc.use_local_subchannel_pool": 1,
  // A node's operator controls its DNS, and must not configure the client through it.
  "grpc.service_config_disable_resolution": 1,
  "grpc.enable_retries": 0,
  "grpc.enable_channelz": 0,
  // The default of 64 KiB would make a distant node slow.
  "grpc-node.flow_control_window": MAX_MESSAGE_BYTES,
};
const LOOPBACK = /^(127\.|\[::1\]|localhost:)/;
// How long calls in flight get to end on a channel whose credentials were replaced.
const RETIRE_MS = 600_000;
// Node writes a frame on a later turn of the event loop, and only once the write before it is done.
const FLUSH_TURNS = 6;

/** Lets what has been cancelled or closed reach the wire. */
async function flush(): Promise<void> {
  for (let count = 0; count < FLUSH_TURNS; count++) await turn();
}

/** One reusable mTLS channel for each server, pinned to that server's own roots and name. */
export class Channels {
  readonly #party: Party;
  readonly #open = new Map<string, { client: grpc.Client; own: Credentials }>();
  readonly #retired = new Map<grpc.Client, NodeJS.Timeout>();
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
      (node, signal) => ask({ client: this.to(nodes[node - 1]), deadline, signal }, node),
      deadline,
    );
    try {
      return await use(fanout);
    } finally {
      fanout.close();
      await flush();
    }
  }

  to(server: Server): grpc.Client {
    if (this.#closed) throw new InputError("This client is closed. Make another with fromConfig.");
    const [own, key] = [this.#party.credentials, `${server.name} ${server.address}`];
    const known = this.#open.get(key);
    if (known) {
      const state = known.client.getChannel().getConnectivityState(false);
      // A failed channel would sit out its back-off though the server may be back.
      if (state === grpc.connectivityState.TRANSIENT_FAILURE) known.client.close();
      else if (known.own !== own) this.#retire(known.client);
      else return known.client;
    }
    const tls = grpc.credentials.createSsl(
      Buffer.from(server.roots.join("\n")),
      Buffer.from(own.keyPem),
      Buffer.from(own.chainPem),
      // Said outright, so that NODE_TLS_REJECT_UNAUTHORIZED cannot turn the check off.
      { rejectUnauthorized: true },
    );
    const client = new grpc.Client(`dns:///${server.address}`, tls, {
      ...OPTIONS,
      "grpc.ssl_target_name_override": server.name,
      "grpc.enable_http_proxy": LOOPBACK.test(server.address) ? 0 : 1,
    });
    this.#open.set(key, { client, own });
    return client;
  }

  async close(): Promise<void> {
    this.#closed = true;
    for (const { client } of this.#open.values()) client.close();
    for (const [client, timer] of this.#retired) {
      clearTimeout(timer);
      client.close();
    }
    this.#open.clear();
    this.#retired.clear();
    await flush();
  }

  #retire(client: grpc.Client): void {
    const close = () => {
      this.#retired.delete(client);
      client.close();
    };
    this.#retired.set(client, setTimeout(close, RETIRE_MS).unref());
  }
}
