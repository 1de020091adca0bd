import type { Config } from "../config/config.js";
import type { Description } from "../config/description.js";
import { FormatError } from "../errors.js";
import { verifyManifest, type Manifest } from "../formats/manifest.js";
import type { Signed } from "../formats/wire.js";
import type { Line } from "../transport/calls.js";
import { Channels } from "../transport/channels.js";
import type { Deadline } from "../transport/deadline.js";
import { Fanout } from "../transport/fanout.js";

/** The cluster that the configuration describes, and the ways to reach it. */
export class Network {
  readonly cluster: Description;
  readonly channels: Channels;

  constructor(config: Config) {
    this.cluster = config.cluster;
    this.channels = new Channels(config.credentials);
  }

  /** Runs `use`, which picks the nodes to `ask`, and then cancels the calls that are still out. */
  async fanOut<Reply, Result>(
    deadline: Deadline,
    ask: (line: Line, node: number) => Promise<Reply>,
    use: (fanout: Fanout<Reply>) => Promise<Result>,
  ): Promise<Result> {
    const fanout = new Fanout((node, signal) => {
      const client = this.channels.to(this.cluster.nodes[node - 1]);
      return ask({ client, deadline, signal }, node);
    }, deadline);
    try {
      return await use(fanout);
    } finally {
      fanout.close();
    }
  }

  /** Verifies that this cluster's publisher signed it, for this many nodes and for `dataset`. */
  manifest(signed: Signed | undefined, dataset?: string): Manifest {
    if (!signed) throw new FormatError("it sent no manifest");
    const manifest = verifyManifest(this.cluster.publisherKey, signed);
    if (
      manifest.params.n !== this.cluster.params.n ||
      manifest.name !== (dataset ?? manifest.name)
    ) {
      throw new FormatError("it sent the manifest of another dataset or cluster");
    }
    return manifest;
  }
}
