/** One request to each node: queries out, answers in, slots verified. */

import { randomBytes } from "node:crypto";
import { SearchBudgetError, UnavailableError } from "../errors.js";
import type { Manifest } from "../formats/manifest.js";
import type { Shape } from "../formats/shape.js";
import { commit, SALT_BYTES } from "../formats/ticket.js";
import { StorageService } from "../gen/starpir/v1/storage_pb.js";
import { DEFAULT_BUDGET } from "../scheme/decoder.js";
import { Queries } from "../scheme/query.js";
import { Assembly, messagesOf } from "../transport/answers.js";
import { stream, type Line } from "../transport/calls.js";
import type { Deadline } from "../transport/deadline.js";
import type { Fanout } from "../transport/fanout.js";
import { tooMany } from "../transport/faults.js";
import type { Call } from "./call.js";
import { paced, SlotDecoder } from "./decoding.js";
import { NodeScheduler } from "./scheduler.js";
import { buyTicket, type TicketPurchase } from "./tickets.js";

// Once a retrieval is lost, the other nodes get this long to show why.
const EXPLAIN_SECONDS = 0.5;

type Gathered = Fanout<Uint8Array>;

/** `contents` and, if the items are sealed, `keys` have an entry for each item in the end. */
export class Request {
  contents: readonly Uint8Array[] = [];
  readonly #call: Call;
  readonly #manifest: Manifest;
  readonly #shape: Shape;
  readonly #indices: readonly number[];
  #queries: Uint8Array[];
  #salts: Uint8Array[] = [];
  #purchase?: TicketPurchase;

  constructor(call: Call, manifest: Manifest, shape: Shape, indices: readonly number[]) {
    this.#call = call;
    this.#manifest = manifest;
    this.#shape = shape;
    this.#indices = indices;
    const drawn = new Queries(shape.params, manifest.slotCount, indices);
    this.#queries = shape.params.nodes.map((node) => drawn.forNode(node));
  }

  get keys(): readonly Uint8Array[] {
    return this.#purchase?.keys ?? [];
  }

  async buyTicket(labels: readonly string[]): Promise<void> {
    this.#salts = this.#queries.map(() => randomBytes(SALT_BYTES));
    const commitments = this.#salts.map((salt, i) => commit(salt, this.#queries[i]));
    this.#purchase = await buyTicket(this.#call, this.#manifest, this.#shape, commitments, labels);
  }

  /** Decodes as the answers arrive, and brings in more nodes while they do not verify. */
  async gatherUntilVerified(): Promise<void> {
    const { deadline, options, session, stats } = this.#call;
    const [{ params }, decoder] = [this.#shape, this.#decoder()];
    const gathered = await this.#gather(async (fanout) => {
      const nodes = new NodeScheduler(
        fanout,
        params,
        deadline.left,
        options.thrifty,
        session.shunned,
      );
      const proceed = () => {
        fanout.check();
        // One more answer is then cheaper than a long search.
        if (!decoder.addNew(fanout.replies) && decoder.failures > params.K) nodes.reinforce();
        return !deadline.passed;
      };
      for (;;) {
        if (decoder.addNew(fanout.replies)) {
          if (await paced(decoder.decode(), proceed)) break;
        } else if (!(await nodes.waitForMore(deadline))) {
          await fanout.finish(deadline.within(EXPLAIN_SECONDS));
          throw this.#failure(decoder, fanout, deadline);
        }
      }
      if (options.thrifty) for (const node of fanout.pending.keys()) stats.stragglers.add(node);
    });
    // The stragglers are cancelled by now, so no node can time what follows.
    await this.#conclude(decoder, gathered, () => !deadline.passed);
  }

  /**
   * Waits for every node. What it does depends on who answered, never on what they sent. The
   * function that it returns decodes and verifies the answers.
   */
  async gatherAll(seconds: number): Promise<(deadline: Deadline) => Promise<void>> {
    const [{ params }, { deadline }] = [this.#shape, this.#call];
    const until = deadline.within(seconds);
    const gathered = await this.#gather(async (fanout) => {
      const nodes = new NodeScheduler(fanout, params, until.left);
      while (fanout.replies.size < params.n - params.r && (await nodes.waitForMore(until)));
      await fanout.finish(nodes.hopeless ? deadline.within(EXPLAIN_SECONDS) : until);
      // The requests to come can spare time, but none can do without K answers.
      while (fanout.replies.size < params.K && (await nodes.waitForMore(deadline)));
      fanout.check();
      if (fanout.replies.size < params.K) throw this.#tooFew(fanout);
      fanout.giveUp();
    });
    return async (limit) => {
      const decoder = this.#decoder();
      decoder.addNew(gathered.replies);
      if (!(await paced(decoder.decode(), () => !limit.passed))) {
        // Not a VersionGoneError, or the next call would show that this one failed.
        const failure = this.#failure(decoder, gathered, limit);
        throw failure instanceof SearchBudgetError
          ? failure
          : new UnavailableError(failure.message);
      }
      await this.#conclude(decoder, gathered);
    };
  }

  async #gather(use: (fanout: Gathered) => Promise<void>): Promise<Gathered> {
    const { channels, deadline, stats } = this.#call;
    const gathered = await channels.fanOut(deadline, this.#ask.bind(this), async (fanout) => {
      await use(fanout);
      return fanout;
    });
    stats.noteFaults(gathered.faults);
    this.#queries = [];
    return gathered;
  }

  #decoder(): SlotDecoder {
    const { publisherKey } = this.#call.channels.cluster;
    return new SlotDecoder(publisherKey, this.#manifest.version, this.#shape, this.#indices);
  }

  async #conclude(
    decoder: SlotDecoder,
    gathered: Gathered,
    proceed?: () => boolean,
  ): Promise<void> {
    const { stats } = this.#call;
    decoder.addNew(gathered.replies);
    await paced(decoder.judge([...gathered.faults.keys()], stats), proceed);
    stats.useful += this.#shape.paddedBytes;
    this.contents = decoder.contents;
    gathered.replies.clear();
  }

  #tooFew({ faults }: Gathered): Error {
    const { K, n, spare } = this.#shape.params;
    return tooMany(faults, spare, `Too many nodes failed: ${K} of ${n} must answer`);
  }

  #failure(decoder: SlotDecoder, gathered: Gathered, deadline: Deadline): Error {
    const [{ K, spare }, answered] = [this.#shape.params, decoder.nodes.size];
    if (answered < K) return this.#tooFew(gathered);
    if (decoder.outOfBudget) {
      return new SearchBudgetError(
        `None of ${DEFAULT_BUDGET} subsets of the ${answered} answers verified, and the search ` +
          "stops there. Check the nodes, or retry with a larger b.",
      );
    }
    const what =
      `The answers of ${answered} nodes do not verify${deadline.passed ? " in time" : ""}: more ` +
      `than ${spare} nodes are lying or down${this.#purchase ? ", or the beacon's masks are wrong" : ""}`;
    return tooMany(gathered.faults, spare, what);
  }

  /** Asking again sends the same bytes. */
  async #ask(line: Line, node: number): Promise<Uint8Array> {
    const [call, query] = [this.#call, this.#queries[node - 1]];
    const header = {
      manifest: this.#manifest.signed,
      shape: this.#shape.message,
      ticket: await this.#purchase?.ticket(),
      salt: this.#salts.at(node - 1),
    };
    const assembly = new Assembly(this.#shape);
    call.stats.uploaded += query.length;
    await stream(
      line,
      StorageService.method.answer,
      messagesOf(header, query),
      ({ data, newer }) => {
        if (newer) call.hearOfNewer(this.#manifest, newer);
        assembly.add(data);
        call.stats.downloaded += data.length;
      },
    );
    return assembly.whole();
  }
}
