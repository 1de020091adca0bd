import * as grpc from "@grpc/grpc-js";
import type { Credentials } from "../config/credentials.js";
import type { Server } from "../config/description.js";
import { MAX_MESSAGE_BYTES } from "../limits.js";

const OPTIONS = {
  "grpc.max_receive_message_length": MAX_MESSAGE_BYTES,
  // These act during calls alone. A server of the first release hangs up on pings between them.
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
// Load balancers forget a connection that is silent for four minutes.
const HEARTBEAT_MS = 60_000;
const HEARTBEAT_PATIENCE_MS = 10_000;
const HEALTH_METHOD = "/grpc.health.v1.Health/Check";
// A new channel is idle until its first call, and should have connected a while after that.
const NEW_MS = 250;
const CONNECT_MS = 3000;

const { CONNECTING, IDLE, READY, SHUTDOWN, TRANSIENT_FAILURE } = grpc.connectivityState;

export type RawCall = grpc.ClientDuplexStream<Uint8Array, Buffer>;

/** One mTLS channel, pinned to its server's own roots and name, and kept in use while it is idle. */
export class Link {
  readonly opened = performance.now();
  readonly #client: grpc.Client;
  readonly #heartbeat = setInterval(this.#beat.bind(this), HEARTBEAT_MS).unref();
  // By the wall clock, which also runs while this machine sleeps.
  #lastBeat = Date.now();
  #silent = false;
  #calls = 0;
  #drained?: () => void;

  constructor(
    server: Server,
    readonly own: Credentials,
  ) {
    const tls = grpc.credentials.createSsl(
      Buffer.from(server.roots.join("\n")),
      Buffer.from(own.keyPem),
      Buffer.from(own.chainPem),
      // Said outright, so that NODE_TLS_REJECT_UNAUTHORIZED cannot turn the check off.
      { rejectUnauthorized: true },
    );
    this.#client = new grpc.Client(`dns:///${server.address}`, tls, {
      ...OPTIONS,
      "grpc.ssl_target_name_override": server.name,
      "grpc.enable_http_proxy": LOOPBACK.test(server.address) ? 0 : 1,
    });
  }

  /** An unfit channel sits out its back-off, dials an old address, or talks to nobody. */
  get fit(): boolean {
    const [state, age] = [this.#state, performance.now() - this.opened];
    return !(
      state === TRANSIENT_FAILURE ||
      (state === IDLE && age > NEW_MS) ||
      (state === CONNECTING && age > CONNECT_MS) ||
      this.#mayBeForgotten
    );
  }

  get connected(): boolean {
    return this.#state === READY;
  }

  start(method: string, timeoutMs: number, headers: Record<string, string> = {}): RawCall {
    const call = this.#client.makeBidiStreamRequest(
      method,
      (bytes: Uint8Array) => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length),
      (bytes) => bytes,
      grpc.Metadata.fromHttp2Headers(headers),
      { deadline: Date.now() + Math.ceil(timeoutMs) },
    );
    this.#calls++;
    return call.on("status", () => {
      if (!--this.#calls) this.#drained?.();
    });
  }

  /** Whether a health call goes unanswered for this long. `signal` ends it with no finding. */
  isSilent(timeoutMs: number, signal?: AbortSignal): Promise<boolean> {
    if (this.#state === SHUTDOWN || signal?.aborted) return Promise.resolve(false);
    const call = this.start(HEALTH_METHOD, timeoutMs);
    const cancel = call.cancel.bind(call);
    signal?.addEventListener("abort", cancel);
    call.on("data", cancel).on("error", cancel).end(new Uint8Array());
    return new Promise((resolve) => {
      // Any reply shows that the connection works, even a refusal.
      call.on("status", ({ code }: grpc.StatusObject) => {
        resolve(code === grpc.status.DEADLINE_EXCEEDED);
      });
    });
  }

  /** Closes once the calls in flight have ended, and then calls `closed`. */
  retire(closed: () => void): void {
    clearInterval(this.#heartbeat);
    this.#drained = () => {
      this.close();
      closed();
    };
    if (!this.#calls) this.#drained();
  }

  close(): void {
    clearInterval(this.#heartbeat);
    this.#client.close();
  }

  get #state(): grpc.connectivityState {
    return this.#client.getChannel().getConnectivityState(false);
  }

  get #mayBeForgotten(): boolean {
    return this.#silent || Date.now() - this.#lastBeat > 2.5 * HEARTBEAT_MS;
  }

  #beat(): void {
    if (!this.connected || this.#mayBeForgotten) return;
    this.#lastBeat = Date.now();
    void this.isSilent(HEARTBEAT_PATIENCE_MS).then((silent) => (this.#silent = silent));
  }
}
