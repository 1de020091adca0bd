/** Splits a call into requests, by the number of its items and never by which they are. */

import { InputError } from "../errors.js";
import type { Manifest } from "../formats/manifest.js";
import { Shape } from "../formats/shape.js";
import { coverBytes } from "../formats/sizes.js";
import { GIB, MAX_REQUEST_MEMORY, SLOW_TRANSFER_RATE, SLOW_UNSEALING_RATE } from "../limits.js";
import * as layout from "../scheme/layout.js";
import { arrange, EMPTY, type Placed } from "../scheme/placement.js";
import type { Call } from "./call.js";
import { trust } from "./options.js";
import { openBill, type Bill } from "./tickets.js";

/** The call hides among the `items` files of at most 2^`sizeClass` bytes. */
export interface Cover {
  readonly sizeClass: number;
  readonly items: number;
}

/** For each item, its slot and the label that its key is derived from if it is sealed. */
export interface Targets {
  readonly indices: readonly number[];
  readonly labels: readonly string[];
  readonly cover?: Cover;
}

export interface Plan {
  readonly manifest: Manifest;
  readonly extent: layout.Extent;
  readonly layouts: readonly layout.Layout[];
  readonly bill: Bill | undefined;
}

/** Also allows the call time for its traffic, and notes how much to expect. */
export async function plan(call: Call, manifest: Manifest, targets: Targets): Promise<Plan> {
  const [{ options, session, stats }, { cover }] = [call, targets];
  const [params, items] = [trust(manifest, options, session.floors), targets.indices.length];
  const sealed = manifest.mode === "sealed";
  const narrow = cover ? coverBytes(cover.sizeClass, params.k, sealed) : Infinity;
  const slotBytes = Math.min(manifest.slotBytes, narrow);
  const extent = { params, slots: manifest.slotCount, slotBytes };

  const layouts = await layOut(call, manifest, extent, items);
  if (options.audit)
    checkMemory(held(extent, layouts), "This audit", "Ask for fewer items in each call.");
  const billed = manifest.mode !== "plain" && layouts.length > 1;
  const bill = billed ? await openBill(call, items) : undefined;

  const { upload, download } = layout.traffic(extent, layouts);
  if (!options.timeout) {
    const moving = (params.n * (upload + download)) / SLOW_TRANSFER_RATE;
    call.deadline = call.deadline.extended(moving + (sealed ? items / SLOW_UNSEALING_RATE : 0));
  }
  stats.expected = stats.downloaded + download * (options.thrifty ? params.K : params.n);
  return { manifest, extent, layouts, bill };
}

/** A request's shape, with a fresh seed if it takes one, and the slot of each group. */
export function place(
  { manifest, extent }: Plan,
  { tables, groups, first }: layout.Layout,
  indices: readonly number[],
): { shape: Shape; placed: Placed } {
  let seed: Uint8Array | undefined;
  let placed = indices;
  if (first !== undefined) {
    const slotOf = (at: number) => (first + at < extent.slots ? first + at : EMPTY);
    placed = Array.from({ length: groups }, (_, at) => slotOf(at));
  } else if (groups > 1) ({ seed, placed } = arrange(tables, groups, indices));
  const narrowed = extent.slotBytes < manifest.slotBytes;
  return { shape: new Shape(extent, tables, { groups, seed, narrowed }), placed };
}

async function layOut(
  call: Call,
  manifest: Manifest,
  extent: layout.Extent,
  items: number,
): Promise<layout.Layout[]> {
  const memory = (request: layout.Layout) =>
    (extent.params.n + extent.params.t) * layout.traffic(extent, [request]).upload +
    held(extent, [request]);
  // This refuses a dataset whose query for one item is past the limit.
  const { tables, groups } = new Shape(extent, 1);
  const single = memory({ items: 1, tables, groups });
  checkMemory(single, "One item of this dataset", "Use `starpir get` or the gateway.");
  // Unless a masked dataset is sealed, each group would give away an item.
  const grouped = manifest.mode === "symmetric" ? undefined : layout.grouped(extent, items);
  const fits = grouped && memory(grouped[0]) <= MAX_REQUEST_MEMORY;
  if (fits && (await call.serversAreCurrent(manifest))) return grouped;
  const step = Math.min(layout.largestBatch(extent), Math.floor(MAX_REQUEST_MEMORY / single));
  return layout.ungrouped(items, step);
}

/** The bytes of all nodes' answers, and of the slots that they are decoded into. */
function held(extent: layout.Extent, layouts: readonly layout.Layout[]): number {
  return (extent.params.n + extent.params.rho) * layout.traffic(extent, layouts).download;
}

function checkMemory(bytes: number, what: string, remedy: string): void {
  if (bytes <= MAX_REQUEST_MEMORY) return;
  throw new InputError(
    `${what} takes ${(bytes / GIB).toFixed(1)} GiB of memory to fetch, and this client's limit ` +
      `is ${MAX_REQUEST_MEMORY / GIB} GiB. ${remedy}`,
  );
}
