import { NotFoundError, UnavailableError } from "../errors.js";
import { compare, type Manifest } from "../formats/manifest.js";
import type { Names } from "../formats/names.js";
import { hex } from "../formats/wire.js";
import { printable } from "../text.js";
import type { Deadline } from "../transport/deadline.js";
import { fetchNames } from "./namelist.js";
import type { Network } from "./network.js";
import type { Serials } from "./serials.js";
import { listings, offers } from "./survey.js";

/** Chooses the version to read, and caches lists of names. */
export class Catalog {
  readonly #network: Network;
  readonly #serials: Serials;
  readonly #newest = new Map<string, Manifest>();
  readonly #names = new Map<string, { version: string; names: Names }>();
  #responsive: number[] = [];

  constructor(network: Network, serials: Serials) {
    this.#network = network;
    this.#serials = serials;
  }

  /** The newest version, leaving out the ids in `avoid`. */
  async resolve(
    dataset: string,
    deadline: Deadline,
    avoid: ReadonlySet<string>,
  ): Promise<Manifest> {
    const floor = this.#serials.floor(dataset);
    const acceptable = (each: Manifest) => each.serial >= floor && !avoid.has(hex(each.version));
    const offered = await offers(this.#network, deadline, dataset, acceptable);
    this.#responsive = [...offered.keys()];
    const known = this.#newest.get(dataset);
    const newest = [...offered.values(), ...(known ? [known] : [])]
      .filter(acceptable)
      .sort(compare)
      .pop();
    if (!newest) {
      if (!floor) throw new NotFoundError(`There is no dataset '${dataset}'. See \`starpir ls\`.`);
      throw new UnavailableError(
        `This client has used serial ${floor} of '${dataset}', and the nodes offer nothing that ` +
          "new, so it refuses to go back. Ask the owner to repair them or publish again; if they " +
          `were reset on purpose, delete ${printable(this.#serials.path)}.`,
      );
    }
    this.learn(newest);
    if (newest.kind === "deleted") {
      this.used(newest);
      throw new NotFoundError(`The dataset '${dataset}' was deleted. See \`starpir ls\`.`);
    }
    return newest;
  }

  /** The newest version of every dataset that is not deleted, in the order of their names. */
  async list(deadline: Deadline): Promise<Manifest[]> {
    const listed = await listings(this.#network, deadline);
    for (const manifest of listed) this.learn(manifest);
    return [...new Set(listed.map(({ name }) => name))]
      .sort()
      .flatMap((name) => this.#newest.get(name) ?? [])
      .filter(({ kind }) => kind !== "deleted");
  }

  /** Takes note of a version that a node mentioned. */
  learn(manifest: Manifest): void {
    const known = this.#newest.get(manifest.name);
    if (!known || compare(manifest, known) > 0) this.#newest.set(manifest.name, manifest);
  }

  used({ name, serial }: Manifest): void {
    this.#serials.used(name, Number(serial));
  }

  async names(manifest: Manifest, deadline: Deadline): Promise<Names> {
    const version = hex(manifest.version);
    const cached = this.#names.get(manifest.name);
    if (cached?.version === version) return cached.names;
    const names = await fetchNames(this.#network, deadline, manifest, this.#responsive);
    this.#names.set(manifest.name, { version, names });
    return names;
  }
}
