import type { Description, Server } from "../config/description.js";
import type { Party } from "../config/party.js";
import { closedError } from "../text.js";
import { Deadline } from "./deadline.js";
import { Link, type RawCall } from "./link.js";

// So that a server that is merely slow does not get a handshake for each call.
const REDIAL_SECONDS = 10;

/** The way to one server: a channel, which is replaced whenever it may have stopped working. */
export class Route {
  readonly #party: Party;
  #server: Server;
  readonly #retired = new Set<Link>();
  #link: Link | undefined;
  #nextRedial = Deadline.after(0);
  #closed = false;

  constructor(party: Party, server: Server) {
    this.#party = party;
    this.#server = server;
  }

  start(method: string, deadline: Deadline, headers?: Record<string, string>): RawCall {
    return this.#fitLink().start(method, deadline.leftMs, headers);
  }

  /** The next call's channel, if it was open before `moment` and so may have died unseen. */
  linkFromBefore(moment: number): Link | undefined {
    const link = this.#fitLink();
    return link.opened < moment ? link : undefined;
  }

  /** For a channel that is silent. Says whether the next call gets another. */
  abandon(link: Link): boolean {
    // Of several calls that were on it, the first has had it replaced.
    if (link !== this.#link) return true;
    if (!this.#nextRedial.passed) return false;
    this.#nextRedial = Deadline.after(REDIAL_SECONDS);
    this.#retire();
    return true;
  }

  /** For a server that is silent `since` then. */
  redial(since: number): void {
    if (this.#link && this.#link.opened < since) this.abandon(this.#link);
  }

  close(): void {
    this.#closed = true;
    for (const link of [this.#link, ...this.#retired]) link?.close();
  }

  #fitLink(): Link {
    if (this.#closed) throw closedError();
    const own = this.#party.credentials;
    if (this.#link?.own !== own || !this.#link.fit) this.#retire();
    return (this.#link ??= new Link(this.#described(own.cluster), own));
  }

  /** With the roots of the present description, if that still has the server. */
  #described({ nodes, beacons }: Description): Server {
    const { name, address } = this.#server;
    const found = [...nodes, ...beacons].find(
      (each) => each.name === name && each.address === address,
    );
    return (this.#server = found ?? this.#server);
  }

  #retire(): void {
    const link = this.#link;
    if (!link) return;
    this.#link = undefined;
    this.#retired.add(link);
    link.retire(() => this.#retired.delete(link));
  }
}
