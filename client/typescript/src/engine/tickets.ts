/** Buys the ticket for a symmetric retrieval, and with it the keys of sealed items. */

import type { MessageInitShape } from "@bufbuild/protobuf";
import { FormatError, StarpirError, UnavailableError } from "../errors.js";
import type { Manifest } from "../formats/manifest.js";
import { Blinding } from "../formats/oprf.js";
import type { Shape } from "../formats/shape.js";
import { verifyTicket } from "../formats/ticket.js";
import type { Signed } from "../formats/wire.js";
import * as pb from "../gen/starpir/v1/beacon_pb.js";
import { unary } from "../transport/calls.js";
import { Deadline } from "../transport/deadline.js";
import type { Call } from "./call.js";

// A ticket older than this is asked for again before it is sent. That is free.
const RENEW_SECONDS = 20;

type TicketRequest = MessageInitShape<typeof pb.IssueTicketRequestSchema>;

export interface TicketPurchase {
  /** One for each item of a sealed dataset, and otherwise none. */
  readonly keys: readonly Uint8Array[];
  /** For a node that is asked now, which may be long after the first ones. */
  ticket(): Promise<Signed>;
}

export async function buyTicket(
  call: Call,
  manifest: Manifest,
  shape: Shape,
  commitments: Uint8Array[],
  labels: readonly string[],
): Promise<TicketPurchase> {
  const { seal, version, signed } = manifest;
  const blindings = seal ? labels.map((label) => new Blinding(version, label)) : [];
  const request = {
    manifest: signed,
    shape: shape.message,
    commitments,
    blinded: blindings.map(({ element }) => element),
    onlyNewest: call.policy.followsNewer,
  };
  try {
    const response = await ask(call, request);
    if (response.newer) call.hearOfNewer(manifest, response.newer);
    const { evaluations } = response;
    const ticket = renewing(call, request, ticketIn(call, response));
    call.policy.notePayment();
    if (evaluations.length !== blindings.length) throw new FormatError("It is incomplete.");
    const keys = seal
      ? blindings.map((each, i) => each.itemKey(evaluations[i], seal.publicKey))
      : [];
    return { keys, ticket };
  } catch (error) {
    if (!(error instanceof FormatError)) throw error;
    throw new UnavailableError(`The beacon's reply is bad (${error.message}). Tell the owner.`);
  }
}

function ask(call: Call, request: TicketRequest): Promise<pb.IssueTicketResponse> {
  return call.beacon.call(call.deadline, (line) =>
    unary(line, pb.TicketService.method.issueTicket, request),
  );
}

function ticketIn(call: Call, { ticket }: pb.IssueTicketResponse): Signed {
  if (!ticket) throw new FormatError("It has no ticket.");
  verifyTicket(call.channels.cluster.ticketKey, ticket);
  return ticket;
}

/** Nodes that are asked together share one renewal. If it fails, the last ticket may still do. */
function renewing(call: Call, request: TicketRequest, first: Signed): () => Promise<Signed> {
  let [current, fresh] = [Promise.resolve(first), Deadline.after(RENEW_SECONDS)];
  const renew = async (last: Signed) => {
    try {
      return ticketIn(call, await ask(call, request));
    } catch (error) {
      if (error instanceof StarpirError) return last;
      throw error;
    }
  };
  return () => {
    if (fresh.passed) [current, fresh] = [current.then(renew), Deadline.after(RENEW_SECONDS)];
    return current;
  };
}
