/** One request to each node: queries out, answers in, slots verified. */

import { randomBytes } from "node:crypto";
import type { MessageInitShape } from "@bufbuild/protobuf";
import type { Manifest } from "../formats/manifest.js";
import type { Shape } from "../formats/shape.js";
import { commit, SALT_BYTES } from "../formats/ticket.js";
import type { Signed } from "../formats/wire.js";
import { StorageService, type AnswerRequestSchema } from "../gen/starpir/v1/storage_pb.js";
import { CHUNK_BYTES } from "../limits.js";
import type { Blame } from "../scheme/blame.js";
import { Queries } from "../scheme/query.js";
import { stream, type Line } from "../transport/calls.js";
import type { Deadline } from "../transport/deadline.js";
import type { Fault } from "../transport/faults.js";
import { Assembly } from "./assembly.js";
import { Batch } from "./batch.js";
import { feed, gather, paced } from "./gather.js";
import type { Network } from "./network.js";
import { buy } from "./tickets.js";

/** A slot, and the name or normalised key that is sought in it. */
export interface Wish {
  readonly index: number;
  readonly label: string;
}

/** Verified content, and its key if it is sealed. */
export interface Fetched extends Wish {
  readonly content: Uint8Array;
  readonly key: Uint8Array | undefined;
}

/** What the requests of one call have cost, and who failed in them. */
export class Tally implements Blame {
  uploaded = 0;
  downloaded = 0;
  useful = 0;
  readonly lying = new Set<number>();
  readonly suspect = new Set<number>();
  readonly faults = new Map<number, Fault>();
}

/** Everything about a request that does not depend on its items. */
export interface Terms {
  readonly network: Network;
  readonly manifest: Manifest;
  readonly deadline: Deadline;
  readonly audit: boolean;
  readonly tally: Tally;
  readonly onNewer: (signed: Signed) => void;
}

export async function exchange(
  terms: Terms,
  shape: Shape,
  wishes: readonly Wish[],
): Promise<Fetched[]> {
  const { network, manifest, deadline, tally } = terms;
  const { params } = shape;
  const indices = wishes.map(({ index }) => index);
  const drawn = new Queries(params, manifest.slotCount, indices);
  const queries = params.nodes.map((node) => drawn.forNode(node));

  const salts = manifest.mode === "plain" ? [] : queries.map(() => randomBytes(SALT_BYTES));
  const commitments = salts.map((salt, i) => commit(salt, queries[i]));
  const labels = wishes.map(({ label }) => label);
  const purchase = salts.length
    ? await buy(network, deadline, manifest, shape, commitments, labels)
    : undefined;

  // Asking a node again sends it the same bytes.
  const ask = (line: Line, node: number) => {
    const header = {
      manifest: manifest.signed,
      shape: shape.message,
      ticket: purchase?.ticket,
      salt: salts.at(node - 1),
    };
    return answer(terms, line, shape, header, queries[node - 1]);
  };
  const batch = new Batch(network.cluster.publisherKey, manifest.version, shape, indices);
  const faults = await network.fanOut(deadline, ask, async (fanout) => {
    await gather(batch, fanout, params, deadline);
    if (terms.audit) await fanout.finish();
    feed(batch, fanout);
    return [...fanout.faults];
  });

  // The stragglers are cancelled by now, so no node can time what follows.
  await paced(
    batch.judge(
      faults.map(([node]) => node),
      tally,
    ),
    () => terms.audit || !deadline.passed,
  );
  for (const [node, fault] of faults) tally.faults.set(node, fault);
  tally.useful += shape.paddedBytes;
  return wishes.map((wish, i) => ({
    ...wish,
    content: batch.contents[i],
    key: purchase?.keys.at(i),
  }));
}

async function answer(
  { tally, onNewer }: Terms,
  line: Line,
  shape: Shape,
  header: MessageInitShape<typeof AnswerRequestSchema>,
  query: Uint8Array,
): Promise<Uint8Array> {
  const requests = [{ ...header, query: query.subarray(0, CHUNK_BYTES) }];
  for (let start = CHUNK_BYTES; start < query.length; start += CHUNK_BYTES) {
    requests.push({ query: query.subarray(start, start + CHUNK_BYTES) });
  }
  const assembly = new Assembly(shape);
  tally.uploaded += query.length;
  await stream(line, StorageService.method.answer, requests, ({ data, newer }) => {
    if (newer) onNewer(newer);
    assembly.add(data);
    tally.downloaded += data.length;
  });
  return assembly.whole();
}
