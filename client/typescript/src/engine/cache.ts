/** What a client keeps of each dataset between calls. */

import type { History } from "../formats/history.js";
import { compare, type Manifest } from "../formats/manifest.js";
import type { Names } from "../formats/names.js";
import type { Sizes } from "../formats/sizes.js";

export interface CachedVersion {
  readonly manifest: Manifest;
  /** When a survey last chose it, in milliseconds, until there is reason to doubt that. */
  surveyed?: number | undefined;
  /** The nodes that offered it then. */
  holders: readonly number[];
  names?: Names;
  sizes?: Sizes;
  history?: History;
}

export class VersionCache {
  readonly #versions = new Map<string, CachedVersion>();

  get(dataset: string): CachedVersion | undefined {
    return this.#versions.get(dataset);
  }

  put(manifest: Manifest): CachedVersion {
    const cached = this.get(manifest.name);
    if (cached && !compare(cached.manifest, manifest)) return cached;
    const fresh = { manifest, holders: [] };
    this.#versions.set(manifest.name, fresh);
    return fresh;
  }

  /** Keeps a version that one server named. It may have kept quiet about a newer one. */
  mention(manifest: Manifest): void {
    const cached = this.get(manifest.name);
    if (!cached || compare(manifest, cached.manifest) > 0) this.put(manifest);
  }
}
