/** How a call's items are laid out in requests: the cheapest way, by public values alone. */

import * as limits from "../limits.js";
import { leastGroups } from "./bound.js";
import type { Params } from "./params.js";

// With two tables, placement fails too often unless there are very many groups.
const TABLES = [3, 4, 5];
// Scanning for a table of groups takes about as long as for this many single items.
const SCAN_FACTOR = 1.5;
// Verifying a slot takes about as long as moving this many bytes to each node.
const SLOT_COST = 1000;
// Less than this on each node is not worth asking the servers what they can do.
const LEAST_SAVING = 16 * limits.KIB;

/** One request, for `items` of the call's items, with `tables` tables of `groups` groups. */
export interface Layout {
  readonly items: number;
  readonly tables: number;
  readonly groups: number;
  /** A sweep fetches the `groups` slots from this one on, whatever the items are. */
  readonly first?: number;
}

/** What all the requests of a call have in common. */
export interface Extent {
  readonly params: Params;
  readonly slots: number;
  readonly slotBytes: number;
}

export function columnsOf({ params: { k, L }, slotBytes }: Extent): number {
  return Math.ceil(slotBytes / (k * L));
}

/** How many tables fit in one request, which without groups is the number of items; perhaps 0. */
export function largestBatch({ params: { S, L }, slots }: Extent): number {
  return Math.floor(
    Math.min(
      limits.MAX_BATCH,
      limits.MAX_ANSWER_ROWS / S,
      limits.MAX_QUERY_BYTES / (S * L * slots),
    ),
  );
}

/** How many groups fit in one grouped request, over all its tables. */
export function mostGroups(extent: Extent): number {
  const answer = extent.params.S * columnsOf(extent);
  if (answer > limits.CHUNK_BYTES) return 0;
  return Math.min(limits.MAX_GROUPS, Math.floor(limits.MAX_GROUPED_ANSWER_BYTES / answer));
}

/** The bytes of one node's queries and of its answers, and the slots to verify. */
export function traffic(
  extent: Extent,
  layouts: readonly Layout[],
): Record<"upload" | "download" | "sums", number> {
  const { S, L } = extent.params;
  const tables = layouts.reduce((sum, each) => sum + each.tables, 0);
  const sums = layouts.reduce((sum, each) => sum + each.tables * each.groups, 0);
  return { upload: tables * S * L * extent.slots, download: sums * S * columnsOf(extent), sums };
}

/** A query of its own for each item, and up to `step` of them in a request. */
export function ungrouped(items: number, step: number): Layout[] {
  return Array.from({ length: Math.ceil(items / step) }, (_, at) => {
    const size = Math.min(step, items - at * step);
    return { items: size, tables: size, groups: 1 };
  });
}

/** The cheapest requests with groups, if they save enough over a query for each item. */
export function grouped(extent: Extent, items: number): Layout[] | undefined {
  const cost = (layouts: readonly Layout[]) => {
    const { upload, download, sums } = traffic(extent, layouts);
    return upload + download + SLOT_COST * sums;
  };
  const worthwhile = cost(ungrouped(items, items)) - LEAST_SAVING;
  if (items < 2 || worthwhile <= 0) return undefined;
  return [...candidates(extent, items)]
    .sort((a, b) => cost(a) - cost(b))
    .find((layouts) => cost(layouts) <= worthwhile);
}

function* candidates(extent: Extent, items: number): Generator<Layout[]> {
  const room = mostGroups(extent);
  if (room < 2) return;
  const sweeps = Math.ceil(Math.max(items / limits.MAX_TICKET_ITEMS, extent.slots / room));
  // Every request has an item, since a ticket costs one credit at least.
  if (sweeps <= items) {
    // With one group it would be an ordinary request, which has room for one item alone.
    const groups = Math.max(Math.ceil(extent.slots / sweeps), 2);
    yield evenly(items, sweeps).map((part, at) => ({
      items: part,
      tables: 1,
      groups,
      first: at * groups,
    }));
  }
  for (const tables of TABLES) {
    const most = tables <= largestBatch(extent) && mostItems(tables, room, items);
    if (!most) continue;
    const parts = evenly(items, Math.ceil(items / most));
    if (parts[parts.length - 1] > SCAN_FACTOR * tables)
      yield parts.map((part) => ({ items: part, tables, groups: leastGroups(part, tables) }));
  }
}

/** Up to `wanted`, as many as can be placed in `room` groups. */
function mostItems(tables: number, room: number, wanted: number): number {
  let items = Math.min(wanted, limits.MAX_TICKET_ITEMS, room);
  while (items && tables * leastGroups(items, tables) > room) items = Math.floor((items * 7) / 8);
  return items;
}

function evenly(total: number, parts: number): number[] {
  return Array.from(
    { length: parts },
    (_, at) => Math.floor(total / parts) + Number(at < total % parts),
  );
}
