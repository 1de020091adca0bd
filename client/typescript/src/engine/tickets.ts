import { setTimeout as sleep } from "node:timers/promises";
import { DeniedError, FormatError, InputError, QuotaError, UnavailableError } from "../errors.js";
import type { Manifest } from "../formats/manifest.js";
import { Blinding } from "../formats/oprf.js";
import type { Shape } from "../formats/shape.js";
import { verifyTicket } from "../formats/ticket.js";
import type { Signed } from "../formats/wire.js";
import { TicketService } from "../gen/starpir/v1/beacon_pb.js";
import { unary, type Line } from "../transport/calls.js";
import type { Deadline } from "../transport/deadline.js";
import { Fault } from "../transport/faults.js";
import type { Network } from "./network.js";

const PAUSES_MS = [0, 50, 250];
const ATTEMPT_SECONDS = 5;

export interface Purchase {
  readonly ticket: Signed;
  /** One for each item of a sealed dataset, and otherwise none. */
  readonly keys: readonly Uint8Array[];
}

export async function buy(
  network: Network,
  deadline: Deadline,
  manifest: Manifest,
  shape: Shape,
  commitments: Uint8Array[],
  labels: readonly string[],
): Promise<Purchase> {
  const { seal, version, signed } = manifest;
  const blindings = seal ? labels.map((label) => new Blinding(version, label)) : [];
  const request = {
    manifest: signed,
    shape: shape.message,
    commitments,
    blinded: blindings.map(({ element }) => element),
  };
  try {
    const { ticket, evaluations } = await onAnyReplica(network, deadline, (line) =>
      unary(line, TicketService.method.issueTicket, request),
    );
    if (!ticket || evaluations.length !== blindings.length)
      throw new FormatError("It is incomplete.");
    verifyTicket(network.cluster.ticketKey, ticket);
    return {
      ticket,
      keys: seal ? blindings.map((each, i) => each.itemKey(evaluations[i], seal.publicKey)) : [],
    };
  } catch (error) {
    if (!(error instanceof FormatError)) throw error;
    throw new UnavailableError(`The beacon's reply is bad (${error.message}). Tell the owner.`);
  }
}

/** Repeating a request is safe, as the beacon charges for it once. */
async function onAnyReplica<Reply>(
  network: Network,
  deadline: Deadline,
  attempt: (line: Line) => Promise<Reply>,
): Promise<Reply> {
  let fault = Fault.late();
  for (const pause of PAUSES_MS) {
    if (pause) await sleep(Math.min(pause, deadline.leftMs));
    for (const replica of network.cluster.beacons) {
      if (deadline.passed) throw refusal(fault);
      try {
        return await attempt({
          client: network.channels.to(replica),
          deadline: deadline.within(ATTEMPT_SECONDS),
        });
      } catch (error) {
        if (!(error instanceof Fault)) throw error;
        fault = error;
        if (fault.renews || (fault.kind !== "down" && fault.kind !== "late")) throw refusal(fault);
      }
    }
  }
  throw refusal(fault);
}

function refusal({ kind, message, renews }: Fault): Error {
  if (renews) return new QuotaError(`${message}.`, renews);
  if (kind === "denied") return new DeniedError(`Not allowed: ${message}.`);
  if (kind === "invalid") return new InputError(`The beacon refused the request: ${message}.`);
  return new UnavailableError(
    `The beacon is unavailable (${message}). Try again, or ask the owner to check it.`,
  );
}
