/** A version's lists, which are fetched on first use and then kept with it. */

import { InputError } from "../errors.js";
import { unpackHistory, type History } from "../formats/history.js";
import { listsSizes } from "../formats/manifest.js";
import { Names } from "../formats/names.js";
import { Sizes } from "../formats/sizes.js";
import { fetchList, type BoundList } from "../transport/lists.js";
import type { CachedVersion } from "./cache.js";
import type { Call } from "./call.js";

function fetch(
  { channels, deadline, policy }: Call,
  { manifest, holders }: CachedVersion,
  list: Omit<BoundList, "manifest">,
): Promise<Uint8Array> {
  return fetchList(channels, deadline, { ...list, manifest }, holders, policy.budget);
}

export async function namesOf(call: Call, version: CachedVersion): Promise<Names> {
  const { name, folder, slotCount } = version.manifest;
  if (!folder)
    throw new InputError(`'${name}' is a table, and its keys are not listed. Use lookup.`);
  const [size, digest] = [Number(folder.namesBytes), folder.namesDigest];
  version.names ??= new Names(
    await fetch(call, version, { kind: "names", size, digest }),
    slotCount,
  );
  return version.names;
}

/** Undefined if the folder does not list them, or a node is too old to. */
export async function sizesOf(call: Call, version: CachedVersion): Promise<Sizes | undefined> {
  const { manifest } = version;
  if (!listsSizes(manifest) || !(await call.nodesAreCurrent())) return undefined;
  const [size, digest] = [manifest.slotCount, manifest.folder.sizesDigest];
  version.sizes ??= new Sizes(await fetch(call, version, { kind: "sizes", size, digest }));
  return version.sizes;
}

export async function historyOf(call: Call, version: CachedVersion): Promise<History> {
  const [{ name, lineage, version: id }, { histories }] = [version.manifest, call.records];
  if (!lineage) return unpackHistory(id);
  if (version.history) return version.history;
  const { origin, historyBytes: size, historyDigest: digest } = lineage;
  const known = histories.load(name);
  const packed = await fetch(call, version, { kind: "history", size, digest, known });
  version.history = unpackHistory(origin, id, packed);
  if (Buffer.compare(known.subarray(0, size), packed)) histories.save(name, packed);
  return version.history;
}
