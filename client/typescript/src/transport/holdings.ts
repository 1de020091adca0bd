/** Asks a node which versions it holds, and verifies what it says. */

import type { Description } from "../config/description.js";
import { FormatError } from "../errors.js";
import { compare, MAX_FORMAT, verifyManifest, type Manifest } from "../formats/manifest.js";
import type { Signed } from "../formats/wire.js";
import { StorageService } from "../gen/starpir/v1/storage_pb.js";
import { MAX_DATASETS } from "../limits.js";
import { stream, unary, type Line } from "./calls.js";

export interface Holding {
  readonly manifest: Manifest;
  readonly intact: boolean;
}

/** Verifies that this cluster's publisher signed it, for this many nodes and for `dataset`. */
export function manifestOf(
  cluster: Description,
  signed: Signed | undefined,
  dataset?: string,
): Manifest {
  if (!signed) throw new FormatError("it sent no manifest");
  const manifest = verifyManifest(cluster.publisherKey, signed);
  if (manifest.params.n !== cluster.params.n || manifest.name !== (dataset ?? manifest.name)) {
    throw new FormatError("it sent the manifest of another dataset or cluster");
  }
  return manifest;
}

export async function getManifest(
  cluster: Description,
  line: Line,
  dataset: string,
): Promise<Manifest> {
  const reply = await unary(line, StorageService.method.getManifest, { dataset });
  return manifestOf(cluster, reply.manifest, dataset);
}

export async function listHoldings(cluster: Description, line: Line): Promise<Holding[]> {
  const found = new Map<string, Holding>();
  await stream(line, StorageService.method.listDatasets, [{ maxFormat: MAX_FORMAT }], (reply) => {
    const manifest = manifestOf(cluster, reply.manifest);
    if (found.has(manifest.name) || found.size >= MAX_DATASETS) {
      throw new FormatError("it listed a dataset twice, or too many");
    }
    found.set(manifest.name, { manifest, intact: reply.intact });
  });
  return [...found.values()];
}

/** The newest version of each dataset, in the order of their names. */
export function newestAmong(manifests: readonly Manifest[]): Manifest[] {
  const byName = new Map(manifests.toSorted(compare).map((each) => [each.name, each]));
  return [...byName.values()].sort((a, b) => (a.name < b.name ? -1 : 1));
}
