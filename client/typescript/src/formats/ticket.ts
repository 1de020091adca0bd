import type { KeyObject } from "node:crypto";
import { FormatError } from "../errors.js";
import { TicketSchema, type Ticket } from "../gen/starpir/v1/ticket_pb.js";
import { Params } from "../scheme/params.js";
import { Shape } from "./shape.js";
import { digest, signedBy } from "./tags.js";
import { checkFormat, parse, type Signed } from "./wire.js";

export const SALT_BYTES = 64;

const COUNTS = ["batch", "tables", "groups", "slotBytes"] as const;

export function commit(salt: Uint8Array, query: Uint8Array): Buffer {
  return digest("commitment", salt, query);
}

export function verifyTicket(key: KeyObject, signed: Signed): { ticket: Ticket; shape: Shape } {
  if (!signedBy(key, signed.signature, "ticket", signed.body)) {
    throw new FormatError("The ticket does not carry the beacon's signature.", "signature");
  }
  const ticket = parse(TicketSchema, signed.body);
  const shape = shapeOf(ticket);
  if (!shape) throw new FormatError("The ticket's shape is impossible.");
  checkFormat("ticket", ticket.format, 2);
  if (ticket.format !== (shape.extended ? 2 : 1))
    throw new FormatError("The ticket's format does not suit its shape.");
  return { ticket, shape };
}

function shapeOf({ shape: given, commitments, k, slotBytes }: Ticket): Shape | undefined {
  if (!given) return undefined;
  const { t, b, r, batch, tables, groups, seed } = given;
  try {
    const params = new Params(commitments.length, k, t, b, r);
    // A ticket does not say how many slots there are.
    const extent = { params, slots: 1, slotBytes: Number(slotBytes) };
    const extensions = { groups: groups || 1, seed, narrowed: given.slotBytes > 0 };
    const shape = new Shape(extent, tables || batch, extensions);
    return COUNTS.every((name) => shape.message[name] === given[name]) ? shape : undefined;
  } catch {
    return undefined;
  }
}
