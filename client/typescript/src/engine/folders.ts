/** Finds the slots of a folder's files, and how wide they must be fetched. */

import { listsSizes } from "../formats/manifest.js";
import { coveringClass } from "../formats/sizes.js";
import type { CachedVersion } from "./cache.js";
import type { Call } from "./call.js";
import { namesOf, sizesOf } from "./lists.js";
import type { Targets } from "./planning.js";

/** A name that is not listed takes a stand-in, and `absent` is the first such position or -1. */
export async function locateFiles(
  call: Call,
  version: CachedVersion,
  wanted: readonly string[],
): Promise<Targets & { absent: number }> {
  const [{ manifest }, names] = [version, await namesOf(call, version)];
  const least = call.options.cover ?? call.session.config.cover;
  const covered = least && listsSizes(manifest) && (await call.serversAreCurrent(manifest));
  const sizes = covered ? await sizesOf(call, version) : undefined;

  const found = wanted.map((name) => names.find(name));
  const indices = found.map((at) => at ?? sizes?.smallest ?? 0);
  // No item has an empty name, so that label opens nothing.
  const labels = found.map((at) => (at === undefined ? "" : names.listed[at]));
  const targets = { indices, labels, absent: found.indexOf(undefined) };
  if (!sizes) return targets;
  const classes = indices.map((at) => sizes.classes[at]);
  const sizeClass = coveringClass(least, classes);
  return { ...targets, cover: { sizeClass, items: sizes.countUpTo(sizeClass) } };
}
