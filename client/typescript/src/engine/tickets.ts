/** Buys the ticket for a symmetric retrieval, and with it the keys of sealed items. */

import { randomBytes } from "node:crypto";
import type { MessageInitShape } from "@bufbuild/protobuf";
import { FormatError, QuotaError, StarpirError, UnavailableError } from "../errors.js";
import type { Manifest } from "../formats/manifest.js";
import { blind, itemKeys, loadVoprf } from "../formats/oprf.js";
import { verifyTicket } from "../formats/ticket.js";
import type { Signed } from "../formats/wire.js";
import * as pb from "../gen/starpir/v1/beacon_pb.js";
import { SLOW_UNSEALING_RATE } from "../limits.js";
import { dateOf } from "../text.js";
import { unary } from "../transport/calls.js";
import { Deadline } from "../transport/deadline.js";
import type { Call } from "./call.js";
import { paced } from "./decoding.js";

// A ticket older than this is asked for again before it is sent. That is free.
const RENEW_SECONDS = 20;
// A proof is checked in one piece, which holds up the connections. More would save little.
const ELEMENTS_PER_PROOF = 32;
const BILL_ID_BYTES = 16;

type TicketRequest = MessageInitShape<typeof pb.IssueTicketRequestSchema>;

/** Makes the first ticket of a call pay for all its items, so that it is charged whole. */
export type Bill = Pick<pb.Bill, "id" | "credits">;

export interface TicketPurchase {
  /** One for each item of a sealed dataset, and otherwise none. */
  readonly keys: readonly Uint8Array[];
  /** For a node that is asked now, which may be long after the first ones. */
  ticket(): Promise<Signed>;
}

export async function openBill(call: Call, credits: number): Promise<Bill> {
  // An old beacon would charge request by request until the quota ran out.
  if (!(await call.beaconIsCurrent())) {
    const { balances } = await call.beacon.account(call.deadline, [call.dataset]);
    for (const { quota, used, renewsUnix } of balances) {
      if (quota === undefined || quota - used >= credits) continue;
      throw new QuotaError(
        `The quota for '${call.dataset}' is spent: this call needs ${credits}, and ` +
          `${Math.max(Number(quota - used), 0)} of ${Number(quota)} credits are left.`,
        dateOf(renewsUnix),
      );
    }
  }
  return { id: randomBytes(BILL_ID_BYTES), credits };
}

export async function buyTicket(
  call: Call,
  manifest: Manifest,
  order: { shape: TicketRequest["shape"]; commitments: Uint8Array[]; bill: Bill | undefined },
  labels: readonly string[],
): Promise<TicketPurchase> {
  const { seal, lineage, version, signed } = manifest;
  const voprf = seal && (await loadVoprf());
  const blindings = voprf ? await paced(blind(voprf, lineage?.origin ?? version, labels)) : [];
  const request = {
    ...order,
    manifest: signed,
    blinded: blindings.map(({ blinded }) => blinded),
    elementsPerProof: ELEMENTS_PER_PROOF,
    onlyNewest: call.policy.followsNewer,
  };
  try {
    const response = await ask(call, request);
    if (response.newer) call.hearOfNewer(manifest, response.newer);
    const ticket = renewing(call, request, ticketIn(call, response));
    call.policy.notePayment();
    if (!voprf) return { keys: [], ticket };
    const keys = await paced(itemKeys(voprf, blindings, response.evaluations, seal.publicKey));
    return { keys, ticket };
  } catch (error) {
    if (!(error instanceof FormatError)) throw error;
    throw new UnavailableError(`The beacon's reply is bad (${error.message}). Tell the owner.`);
  }
}

function ask(call: Call, request: TicketRequest): Promise<pb.IssueTicketResponse> {
  return call.beacon.call(
    call.deadline,
    (line) => unary(line, pb.TicketService.method.issueTicket, request),
    (request.blinded?.length ?? 0) / SLOW_UNSEALING_RATE,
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
