/** Calls the beacon, whichever of its replicas is up. */

import { setTimeout as sleep } from "node:timers/promises";
import { DeniedError, InputError, NotFoundError, QuotaError, UnavailableError } from "../errors.js";
import type { Line } from "./calls.js";
import type { Channels } from "./channels.js";
import type { Deadline } from "./deadline.js";
import { Fault } from "./faults.js";

const PAUSES_MS = [0, 50, 250];
const ATTEMPT_SECONDS = 5;

/** Repeating a request is safe, as the beacon charges for it once. */
export class BeaconCaller {
  readonly #channels: Channels;
  #preferred = 0;

  constructor(channels: Channels) {
    this.#channels = channels;
  }

  async call<Reply>(deadline: Deadline, attempt: (line: Line) => Promise<Reply>): Promise<Reply> {
    const [{ beacons }, first] = [this.#channels.cluster, this.#preferred];
    let fault = Fault.late();
    for (const pause of PAUSES_MS) {
      if (pause) await sleep(Math.min(pause, deadline.leftMs));
      for (let turn = first; turn < first + beacons.length; turn++) {
        if (deadline.passed) throw refusal(fault);
        try {
          const client = this.#channels.to(beacons[turn % beacons.length]);
          const reply = await attempt({ client, deadline: deadline.within(ATTEMPT_SECONDS) });
          this.#preferred = turn % beacons.length;
          return reply;
        } catch (error) {
          if (!(error instanceof Fault)) throw error;
          fault = error;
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
