/** Calls the beacon, whichever of its replicas is up. */

import { setTimeout as sleep } from "node:timers/promises";
import type { Server } from "../config/description.js";
import {
  DeniedError,
  FormatError,
  InputError,
  NotFoundError,
  QuotaError,
  UnavailableError,
} from "../errors.js";
import { TicketService, type GetAccountResponse } from "../gen/starpir/v1/beacon_pb.js";
import { unary, type Line } from "./calls.js";
import type { Channels } from "./channels.js";
import type { Deadline } from "./deadline.js";
import { Fault } from "./faults.js";

const PAUSES_MS = [0, 50, 250];
const ATTEMPT_SECONDS = 5;

/** Repeating a request is safe, as the beacon charges for it once. */
export class BeaconCaller {
  readonly #channels: Channels;
  readonly #replicas: readonly Server[] | undefined;
  #preferred = 0;

  /** Without `replicas`, all those of the description. */
  constructor(channels: Channels, replicas?: readonly Server[]) {
    this.#replicas = replicas;
    this.#channels = channels;
  }

  account(deadline: Deadline, datasets: string[]): Promise<GetAccountResponse> {
    return this.call(deadline, (line) =>
      unary(line, TicketService.method.getAccount, { datasets }),
    );
  }

  /** Each attempt gets `workSeconds` more than a small request would. */
  async call<Reply>(
    deadline: Deadline,
    attempt: (line: Line) => Promise<Reply>,
    workSeconds = 0,
  ): Promise<Reply> {
    const [beacons, first] = [this.#replicas ?? this.#channels.cluster.beacons, this.#preferred];
    const started = performance.now();
    let fault = Fault.late();
    for (const pause of PAUSES_MS) {
      if (pause) await sleep(Math.min(pause, deadline.leftMs));
      for (let turn = first; turn < first + beacons.length; turn++) {
        if (deadline.passed) throw refusal(fault);
        const route = this.#channels.to(beacons[turn % beacons.length]);
        try {
          const reply = await attempt({
            route,
            deadline: deadline.within(ATTEMPT_SECONDS + workSeconds),
          });
          this.#preferred = turn % beacons.length;
          return reply;
        } catch (error) {
          if (error instanceof FormatError) throw refusal(new Fault("wrong", error.message));
          if (!(error instanceof Fault)) throw error;
          fault = error;
          if (fault.kind === "late") route.redial(started);
          if (fault.renews || (fault.kind !== "down" && fault.kind !== "late"))
            throw refusal(fault);
        }
      }
    }
    throw refusal(fault);
  }
}

function refusal({ kind, message, renews }: Fault): Error {
  if (renews) return new QuotaError(`${message}.`, renews);
  if (kind === "denied") return new DeniedError(`Not allowed: ${message}.`);
  if (kind === "gone") return new NotFoundError(`${message}.`);
  if (kind === "invalid") return new InputError(`The beacon refused the request: ${message}.`);
  return new UnavailableError(
    `The beacon is unavailable (${message}). Try again, or ask the owner to check it.`,
  );
}
