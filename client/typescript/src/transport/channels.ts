import * as grpc from "@grpc/grpc-js";
import type { Credentials } from "../config/config.js";
import type { Server } from "../config/description.js";
import { InputError } from "../errors.js";
import { MAX_MESSAGE_BYTES } from "../limits.js";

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

/** One reusable mTLS channel for each server, pinned to that server's own roots and name. */
export class Channels {
  readonly #own: Credentials;
  readonly #open = new Map<Server, grpc.Client>();
  #closed = false;

  constructor(own: Credentials) {
    this.#own = own;
  }

  to(server: Server): grpc.Client {
    if (this.#closed) throw new InputError("This client is closed. Make another with fromConfig.");
    const known = this.#open.get(server);
    // A failed channel would sit out its back-off though the server may be back.
    if (
      known &&
      known.getChannel().getConnectivityState(false) !== grpc.connectivityState.TRANSIENT_FAILURE
    ) {
      return known;
    }
    known?.close();
    const tls = grpc.credentials.createSsl(
      Buffer.from(server.roots.join("\n")),
      Buffer.from(this.#own.keyPem),
      Buffer.from(this.#own.chainPem),
      // Said outright, so that NODE_TLS_REJECT_UNAUTHORIZED cannot turn the check off.
      { rejectUnauthorized: true },
    );
    const client = new grpc.Client(`dns:///${server.address}`, tls, {
      ...OPTIONS,
      "grpc.ssl_target_name_override": server.name,
      "grpc.enable_http_proxy": LOOPBACK.test(server.address) ? 0 : 1,
    });
    this.#open.set(server, client);
    return client;
  }

  close(): void {
    this.#closed = true;
    for (const client of this.#open.values()) client.close();
    this.#open.clear();
  }
}
