/** Asks a node which versions it holds, and verifies what it says. */

import type { Description } from "../config/description.js";
import { FormatError } from "../errors.js";
import { MAX_FORMAT, verifyManifest, type Manifest } from "../formats/manifest.js";
import type { Signed } from "../formats/wire.js";
import { StorageService } from "../gen/starpir/v1/storage_pb.js";
import { MAX_DATASETS } from "../limits.js";
import { stream, unary, type Line } from "./calls.js";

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

export async function listHoldings(cluster: Description, line: Line): Promise<Manifest[]> {
  const found = new Map<string, Manifest>();
  await stream(line, StorageService.method.listDatasets, [{ maxFormat: MAX_FORMAT }], (reply) => {
    const manifest = manifestOf(cluster, reply.manifest);
    if (found.has(manifest.name) || found.size >= MAX_DATASETS) {
      throw new FormatError("it listed a dataset twice, or too many");
    }
    found.set(manifest.name, manifest);
  });
  return [...found.values()];
}
