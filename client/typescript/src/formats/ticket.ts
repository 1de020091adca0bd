import type { KeyObject } from "node:crypto";
import { FormatError } from "../errors.js";
import { TicketSchema, type Ticket } from "../gen/starpir/v1/ticket_pb.js";
import { Params } from "../scheme/params.js";
import { Shape } from "./shape.js";
import { digest, signedBy } from "./tags.js";
import { checkFormat, parse, type Signed } from "./wire.js";

export const SALT_BYTES = 64;

export function commit(salt: Uint8Array, query: Uint8Array): Buffer {
  return digest("commitment", salt, query);
}

export function verifyTicket(key: KeyObject, signed: Signed): { ticket: Ticket; shape: Shape } {
  if (!signedBy(key, signed.signature, "ticket", signed.body)) {
    throw new FormatError("The ticket does not carry the beacon's signature.", "signature");
  }
  const ticket = parse(TicketSchema, signed.body);
  const { t = 0, b = 0, r = 0, batch = 0 } = ticket.shape ?? {};
  let shape: Shape;
  try {
    // A ticket does not say how many slots there are.
    shape = new Shape(
      new Params(ticket.commitments.length, ticket.k, t, b, r),
      batch,
      1,
      Number(ticket.slotBytes),
    );
  } catch {
    throw new FormatError("The ticket's shape is impossible.");
  }
  checkFormat("ticket", ticket.format);
  return { ticket, shape };
}
